"""Rotations, frames and camera models."""
