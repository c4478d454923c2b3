"""Obstacle avoidance and navigation."""
