"""The docks of the window, one to a module."""
