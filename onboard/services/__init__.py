"""What the agent answers over MAVLink. `onboard.assembly` gives an agent each of them."""
