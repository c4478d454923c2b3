"""Putting the agent on a vehicle over SSH. `manager` is the part that runs there."""
