"""Calibration procedures and their files."""
