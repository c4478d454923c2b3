"""Sensor drivers and flight-controller bridges."""
