"""The agent's loop, which joins estimation, stages, control and the link."""
