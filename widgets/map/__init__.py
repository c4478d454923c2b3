"""The 3D map."""
