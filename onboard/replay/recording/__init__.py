"""The agent's own recordings of its sensors, in MCAP."""
