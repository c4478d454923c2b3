"""Progress and cancelling of long work that runs in another thread."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

from onboard.common.compiling import compilation_reported
from onboard.common.errors import MavdeckError

Report = Callable[[float], None]

_COMPILATION_SHARE = 0.05  # of what is left of the bar, for each function


class Cancelled(MavdeckError):
    """The caller asked for the work to stop."""


class ProgressReporter(NamedTuple):
    report: Report | None = None
    cancel: threading.Event | None = None
    start: float = 0.0
    end: float = 1.0

    def __call__(self, fraction: float) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled("cancelled")
        if self.report is not None:
            self.report(self._overall(fraction))

    def part(self, start: float, end: float) -> "ProgressReporter":
        """For a step that counts from 0 to 1 by itself."""
        if self.report is None:
            return self
        return ProgressReporter(self.report, self.cancel, self._overall(start), self._overall(end))

    def _overall(self, fraction: float) -> float:
        return min(self.start + fraction * (self.end - self.start), self.end)


@contextmanager
def moving_while_compiling(report: Report | None) -> Iterator[Report | None]:
    """Stands in for `report`, and also advances with each function that a first run compiles.

    Without a `report`, a terminal is told.
    """
    import numba.core.event as events

    if report is None:
        with compilation_reported() if sys.stderr else nullcontext():
            yield None
        return

    show = report

    class Bar(events.Listener):
        left, done = 1.0, 0.0

        def advance(self, fraction: float) -> None:
            self.done = fraction
            show(1 - self.left * (1 - fraction))

        def on_start(self, _: Any) -> None:
            self.left *= 1 - _COMPILATION_SHARE
            self.advance(self.done)

        def on_end(self, _: Any) -> None:
            pass

    with events.install_listener("numba:compile", bar := Bar()):
        yield bar.advance
