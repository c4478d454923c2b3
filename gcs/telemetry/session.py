"""What the window shows: a live link or a log being played."""

from typing import Protocol

from gcs.telemetry.flight import Flight


class Session(Protocol):
    @property
    def title(self) -> str: ...

    @property
    def start_unix_s(self) -> float | None:
        """The date of the session clock's zero, where it is known."""

    def now_s(self) -> float:
        """The one clock of every view and alert: seconds since the session began."""

    def flights(self) -> list[Flight]: ...

    def close(self) -> None: ...
