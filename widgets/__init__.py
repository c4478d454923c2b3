"""Qt views: they draw state and send intents."""
