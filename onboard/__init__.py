"""The agent that runs on the vehicle, and its simulator."""
