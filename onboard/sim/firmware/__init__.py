"""Real ArduCopter or PX4 in the loop: the user's SITL program flies the simulated airframe."""
