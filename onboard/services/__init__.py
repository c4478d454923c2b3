"""What the agent answers over MAVLink. Each module has `install(agent)`."""
