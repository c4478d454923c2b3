"""Progress and cancelling of long work that runs in another thread."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from onboard.common.errors import MavdeckError


class Cancelled(MavdeckError):
    """The caller asked for the work to stop."""


class Progress(NamedTuple):
    report: Callable[[float], None] | None = None
    cancel: threading.Event | None = None
    start: float = 0.0
    end: float = 1.0

    def __call__(self, fraction: float) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled("cancelled")
        if self.report is not None:
            self.report(self._overall(fraction))

    def part(self, start: float, end: float) -> "Progress":
        """For a step that counts from 0 to 1 by itself."""
        return Progress(self.report, self.cancel, self._overall(start), self._overall(end))

    def _overall(self, fraction: float) -> float:
        return min(self.start + fraction * (self.end - self.start), self.end)
