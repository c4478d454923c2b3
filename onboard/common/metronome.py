"""Doing something at a rate, on a caller's clock."""

import math


class Metronome:
    """Keeps a rate on a loop whose period does not divide it, and never catches up in a burst."""

    def __init__(self, rate_hz: float) -> None:
        self.period_s = 1.0 / rate_hz
        self._due_s = -math.inf

    def is_due(self, now_s: float) -> bool:
        if now_s < self._due_s - 1e-6:
            return False
        is_behind = now_s - self._due_s >= self.period_s
        self._due_s = (now_s if is_behind else self._due_s) + self.period_s
        return True

    def hurry(self) -> None:
        self._due_s = -math.inf
