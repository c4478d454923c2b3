"""What every link offers."""

from abc import ABC, abstractmethod


class Link(ABC):
    """A byte pipe that reconnects by itself. Once it is open, no call raises or blocks for long."""

    url: str
    bytes_per_s: float | None = None  # of the wire; None where it sets no practical limit

    @property
    @abstractmethod
    def problem(self) -> str | None:
        """Why no bytes can flow just now, or None."""

    @abstractmethod
    def read(self, timeout_s: float) -> bytes:
        """What has arrived, waiting at most `timeout_s` for the first byte."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send, or drop while the link is down: a late command is worse than a lost one."""

    @abstractmethod
    def close(self) -> None: ...
