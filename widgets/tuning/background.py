"""Analysis off the window's thread, without a dialog."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from onboard.common.errors import MavdeckError

T = TypeVar("T")


class Background(Generic[T]):
    """One piece of work at a time. A panel asks for its outcome when it refreshes."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._thread: threading.Thread | None = None
        self._outcome: list[T | Exception] = []

    @property
    def is_busy(self) -> bool:
        return bool(self._thread and self._thread.is_alive())

    def start(self, work: Callable[[], T]) -> None:
        outcome = self._outcome = list[T | Exception]()

        def run() -> None:
            try:
                outcome.append(work())
            except Exception as error:
                outcome.append(error)

        self._thread = threading.Thread(target=run, name=self._name, daemon=True)
        self._thread.start()

    def forget(self) -> None:
        """Whatever is under way was for something that is no longer shown."""
        self._outcome = []

    def take(self) -> T | str | None:
        """The result, or in words why there is none; once. Any other fault is raised here."""
        outcome = self._outcome.pop() if self._outcome else None
        if isinstance(outcome, MavdeckError):
            return str(outcome)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome
