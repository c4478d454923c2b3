"""Sensor drivers, flight-controller bridges and data-set readers."""
