"""One module for each algorithm that a scenario or configuration can name."""
