"""Parts that the tuning panels share."""
