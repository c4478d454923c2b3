"""The station without Qt."""
