"""The root of every error that is meant for the user."""

from collections.abc import Iterator
from contextlib import contextmanager


class MavdeckError(Exception):
    """A failure whose message is one line that names the cause."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Puts a file's name, a line or a key in front of an error's message."""
    try:
        yield
    except MavdeckError as error:
        raise MavdeckError(f"{subject}: {error}") from error
