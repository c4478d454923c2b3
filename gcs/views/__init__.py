"""What panels show, worked out from a Flight."""
