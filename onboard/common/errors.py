"""The root of every error that is meant for the user."""


class MavdeckError(Exception):
    """A failure whose message is one line that names the cause."""
