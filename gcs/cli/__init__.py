"""The commands of `mavdeck` that need no window, one to a module."""
