"""The docks of the window, and the views that only they use."""
