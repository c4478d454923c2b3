"""Keeps the parameters that an operator has set, so that they survive a restart."""

import math
import threading
from pathlib import Path

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.stored import read_stored, write_stored

VERSION = 1

_RETRY_S = 5.0
_PATIENCE_S = 0.25  # longer, and the loop would pass for hung


class _File(msgspec.Struct):
    version: int
    parameters: dict[str, float]


class ParameterStorage:
    """Holds on to names that this vehicle does not have just now: another set-up may."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values: dict[str, float] = {}
        self.problem: str | None = None  # why the last save failed
        self._is_unsaved = False
        self._tried_s = -math.inf
        self._saver = threading.Thread()
        if path.exists():
            self.values = read_stored(path, _File, VERSION, "stored parameters").parameters

    def note_change(self) -> None:
        self._is_unsaved = True

    def keep_up(self, now_s: float, may_wait: bool) -> None:
        """Saves what has changed, at most once for each time, and again later if that fails."""
        pause_s = _RETRY_S if self.problem else 0.0
        if self._is_unsaved and now_s - self._tried_s > pause_s and not self._saver.is_alive():
            self._is_unsaved, self._tried_s = False, now_s
            self._saver = threading.Thread(target=self._try_saving, name="save")
            self._saver.start()
            if may_wait:
                self._saver.join(_PATIENCE_S)

    def _try_saving(self) -> None:
        try:
            self.save()
        except MavdeckError as error:
            self.problem, self._is_unsaved = str(error), True
        else:
            self.problem = None

    def save(self) -> None:
        write_stored(self.path, _File(VERSION, dict(sorted(self.values.copy().items()))))
