"""What every link offers."""

import time
from abc import ABC, abstractmethod

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 1.0
_STEADY_S = 2.0


class Link(ABC):
    """A byte pipe that reconnects by itself. Once it is open, no call raises or blocks for long.

    One thread reads and writes. Reconnection happens within `read`, so keep calling it.
    """

    url: str
    bytes_per_s: float | None = None  # of the wire; None where it sets no practical limit

    @property
    @abstractmethod
    def problem(self) -> str | None:
        """Why no bytes can flow just now, or None."""

    def details(self) -> list[str]:
        """What else it knows of itself, a line each. Any thread may ask."""
        return []

    def descriptor(self) -> int | None:
        """To wait on with `select`, beside other things. None where there is none just now."""
        return None

    @abstractmethod
    def read(self, timeout_s: float) -> bytes:
        """What has arrived, waiting at most `timeout_s` for the first byte."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send, or drop while the link is down: a late command is worse than a lost one."""

    @abstractmethod
    def close(self) -> None: ...


def cause_of(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


class ReconnectingLink(Link):
    """Retries with back-off whenever one of the four methods below raises OSError."""

    def __init__(self, url: str, peer: str) -> None:
        self.url = url
        self._peer = peer
        self._problem: str | None = None
        self._up_since_s: float | None = None
        self._retry_at_s = 0.0
        self._retry_after_s = _FIRST_RETRY_S

    @abstractmethod
    def _connect(self, timeout_s: float) -> bool:
        """False while the attempt is still under way."""

    @abstractmethod
    def _receive(self, timeout_s: float) -> bytes: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _disconnect(self) -> None: ...

    @property
    def problem(self) -> str | None:
        return self._problem

    def read(self, timeout_s: float) -> bytes:
        try:
            if self._up_since_s is not None:
                return self._receive(timeout_s)
            if (wait_s := self._retry_at_s - time.monotonic()) > 0:
                time.sleep(min(wait_s, timeout_s))
            else:
                self._try_connect(timeout_s)
        except OSError as error:
            self._fail(error)
        return b""

    def write(self, data: bytes) -> None:
        if data and self._up_since_s is not None:
            try:
                self._send(data)
            except OSError as error:
                self._fail(error)

    def close(self) -> None:
        self._disconnect()
        self._up_since_s, self._retry_at_s = None, float("inf")
        self._problem = "the link is closed"

    def _try_connect(self, timeout_s: float) -> None:
        if self._connect(timeout_s):
            self._up_since_s, self._problem = time.monotonic(), None
        elif self._problem is None:
            self._problem = f"connecting to {self._peer}"

    def _fail(self, error: OSError) -> None:
        self._disconnect()
        now_s = time.monotonic()
        # A peer that accepts and hangs up at once must not restart the back-off.
        if self._up_since_s is not None and now_s - self._up_since_s > _STEADY_S:
            self._retry_after_s = _FIRST_RETRY_S
        self._up_since_s = None
        self._problem = f"{self._peer}: {cause_of(error)}; trying again"
        self._retry_at_s = now_s + self._retry_after_s
        self._retry_after_s = min(2 * self._retry_after_s, _LONGEST_RETRY_S)
