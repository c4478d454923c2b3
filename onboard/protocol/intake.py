"""A limit on the rate of messages, so that a flood cannot take all of a loop's time."""

import math
from collections.abc import Hashable

_BURST_S = 2.0
_VITAL_PER_S = 50.0
_WARN_EVERY_S = 10.0


class _Bucket:
    def __init__(self, per_s: float) -> None:
        self._period_s = 1.0 / per_s
        self._paid_until_s = -math.inf

    def take(self, now_s: float) -> bool:
        if self._paid_until_s > now_s:
            return False
        self._paid_until_s = max(self._paid_until_s, now_s - _BURST_S) + self._period_s
        return True


class Intake:
    """Beyond `per_s`, only vital messages pass. Each kind of those has a small rate of its own."""

    def __init__(self, per_s: float) -> None:
        self.admits = _Bucket(per_s).take
        self._reserves: dict[Hashable, _Bucket] = {}
        self._warned_s = -math.inf

    def admits_vital(self, now_s: float, kind: Hashable) -> bool:
        if kind not in self._reserves:
            self._reserves[kind] = _Bucket(_VITAL_PER_S)
        return self._reserves[kind].take(now_s)

    def is_time_to_warn(self, now_s: float) -> bool:
        if is_time := now_s - self._warned_s >= _WARN_EVERY_S:
            self._warned_s = now_s
        return is_time
