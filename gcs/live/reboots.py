"""What the uptime in an autopilot's messages shows: that it has started again, or has a twin."""

import math
from collections import deque

from onboard.protocol.framing import Message

_CLOCKED = frozenset(("ATTITUDE", "LOCAL_POSITION_NED", "GLOBAL_POSITION_INT", "SYSTEM_TIME"))
_REORDER_S = 1.0
_SILENCE_S = 2.0
_BOOTING_S = 15.0
_JUMP_S, _JITTER_S = 0.5, 0.25
_JUMPS_OF_TWINS, _TWINS_WITHIN_S = 16, 5.0


class RebootWatch:
    def __init__(self) -> None:
        self._last: dict[str, tuple[float, float]] = {}  # when it was heard, and the uptime
        self._frames: deque[bytes] = deque(maxlen=256)
        self._jumps: deque[tuple[float, float]] = deque(maxlen=_JUMPS_OF_TWINS)
        self._booted_s = self._twins_s = -math.inf

    def has_twin(self, now_s: float) -> bool:
        """Two vehicles speak under one system number."""
        return now_s - self._twins_s < _TWINS_WITHIN_S

    def shows_reboot(self, now_s: float, message: Message) -> bool:
        if message.name not in _CLOCKED or not (uptime_s := message["time_boot_ms"] / 1000):
            return False
        if has_jumped := abs(now_s - uptime_s - self._booted_s) > _JUMP_S:
            if message.raw in self._frames:
                return False  # a copy that has come by a slower way
            self._note_jump(now_s, now_s - uptime_s)
        self._frames.append(message.raw)
        self._booted_s = now_s - uptime_s
        heard_s, before_s = self._last.get(message.name, (now_s, 0.0))
        silence_s = now_s - heard_s
        is_young = uptime_s < max(before_s / 2, silence_s + _BOOTING_S)  # else it is only late
        went_back = is_young and uptime_s < before_s - _REORDER_S
        # After a long silence the new uptime may have passed the old one, but not the silence.
        has_lost_time = silence_s - (uptime_s - before_s) > _JUMP_S  # more than a queue explains
        rebooted = went_back or (has_lost_time and _SILENCE_S < silence_s > uptime_s > before_s)
        if rebooted and has_jumped and silence_s < _SILENCE_S:
            return False  # the next must agree, or this one was only late
        if rebooted:
            self._last.clear()
        self._last[message.name] = (now_s, uptime_s)
        return rebooted and not self.has_twin(now_s)

    def _note_jump(self, now_s: float, booted_s: float) -> None:
        """Twins make the time of the start jump to and fro between two values."""
        self._jumps.append((now_s, booted_s))
        if len(self._jumps) == _JUMPS_OF_TWINS and now_s - self._jumps[0][0] < _TWINS_WITHIN_S:
            starts_s = [start_s for _, start_s in self._jumps]
            if all(max(s) - min(s) < _JITTER_S for s in (starts_s[::2], starts_s[1::2])):
                self._twins_s = now_s
