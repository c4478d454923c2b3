"""Data sets and on-board recordings, and running stages over them."""
