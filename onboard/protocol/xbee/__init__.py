"""Digi's XBee radios: their API frames, MAVLink over them, and their settings."""
