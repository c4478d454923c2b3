"""Progress and cancelling of long work that runs in another thread."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from onboard.common.errors import MavdeckError

Report = Callable[[float], None]

_COMPILATION_SHARE = 0.1  # of what is left of the bar, for each function
_on_compilation: ContextVar[Callable[[], None] | None] = ContextVar("compilation", default=None)


class Cancelled(MavdeckError):
    """The caller asked for the work to stop."""


class Progress(NamedTuple):
    report: Report | None = None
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
        if self.report is None:
            return self
        return Progress(self.report, self.cancel, self._overall(start), self._overall(end))

    def _overall(self, fraction: float) -> float:
        return min(self.start + fraction * (self.end - self.start), self.end)


@contextmanager
def moving_while_compiling(report: Report | None) -> Iterator[Report | None]:
    """Stands in for `report`, and also advances with each function that a first run compiles."""
    if report is None:
        yield None
        return
    left, done = 1.0, 0.0

    def advance(fraction: float) -> None:
        nonlocal done
        done = fraction
        report(1 - left * (1 - done))

    def compiling() -> None:
        nonlocal left
        left *= 1 - _COMPILATION_SHARE
        advance(done)

    token = _on_compilation.set(compiling)
    try:
        yield advance
    finally:
        _on_compilation.reset(token)


def note_compilation() -> None:
    if listener := _on_compilation.get():
        listener()
