"""Airframes, worlds, sensors and the radio, simulated."""
