"""What the map draws, one layer to a module."""
