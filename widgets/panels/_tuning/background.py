"""Analysis off the window's thread, without a dialog."""

import math
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from onboard.common.errors import MavdeckError

T = TypeVar("T")

_LIVE_EVERY_S = 2.0
_REST_FACTOR, _MOST_REST_S = 5, 6.0  # so that long work cannot keep a core busy


class Background(Generic[T]):
    """One piece of work at a time. A panel asks for its outcome when it refreshes."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._thread: threading.Thread | None = None
        self._outcome: list[T | Exception] = []
        self._due_s = self._cost_s = 0.0

    @property
    def is_busy(self) -> bool:
        return bool(self._thread and self._thread.is_alive())

    def start(self, work: Callable[[], T]) -> None:
        outcome = self._outcome = list[T | Exception]()

        def run() -> None:
            try:
                result = work()
                self._cost_s = time.thread_time()
                outcome.append(result)
            except Exception as error:
                outcome.append(error)

        self._thread = threading.Thread(target=run, name=self._name, daemon=True)
        self._thread.start()

    def keep_up(self, work: Callable[[], T], is_live: bool) -> T | str | None:
        """Starts the work once after `forget`, or live again and again; and gives `take`."""
        now_s, was_busy = time.monotonic(), self.is_busy
        if (found := self.take()) is not None:
            self._due_s = max(self._due_s, now_s + min(_REST_FACTOR * self._cost_s, _MOST_REST_S))
        elif not was_busy and now_s >= self._due_s:
            self._due_s = now_s + _LIVE_EVERY_S if is_live else math.inf
            self.start(work)
        return found

    def forget(self) -> None:
        """Whatever is under way was for something that is no longer shown."""
        self._outcome, self._due_s = [], 0.0

    def take(self) -> T | str | None:
        """The result, or in words why there is none; once. Any other fault is raised here."""
        outcome = self._outcome.pop() if self._outcome else None
        if isinstance(outcome, MavdeckError):
            return str(outcome)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome
