"""Attitude, velocity and position from inertial and optic-flow data."""
