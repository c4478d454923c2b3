"""Readers of public data sets: EuRoC, TUM, image folders, MCAP and ROS bags."""
