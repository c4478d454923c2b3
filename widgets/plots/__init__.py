"""Time plots."""
