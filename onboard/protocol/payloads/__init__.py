"""The formats that travel in TUNNEL messages."""
