"""Errors, files and command-line plumbing that the agent and the station share."""
