"""Keeps the agent from acting on what a link has copied or held back.

It can do so only for Mavdeck's own station. Another may begin anew at any time with the very same
bytes, so all that it sends is taken as it comes.
"""

import math
from collections import deque
from typing import Any, NamedTuple

from onboard.protocol import order_numbers
from onboard.protocol.framing import Message

_REMEMBERED = 256
_AHEAD_FRAMES = 64  # a longer gap in the sequence looks like a step back
_TRUSTED_FRAMES = 8  # after a longer one, a frame may be a whole round of the numbers late
_STALLED_S = 0.7  # then two heartbeats that agree show where the sequence stands
_PRESENT_S = 3.5
_HARMFUL_IF_LATE = ("PARAM_SET", "MANUAL_CONTROL", "MISSION_", "SET_GPS_GLOBAL_ORIGIN")


class Outcome(NamedTuple):
    result: int
    refusal: str = ""


class Orders:
    """What became of each numbered order."""

    def __init__(self) -> None:
        self._outcomes: dict[int, Outcome] = {}
        self._lowest_wanted: dict[int, float] = {}  # with when a heartbeat last said so

    def known_outcome(self, number: int) -> Outcome | None:
        """None if it is to be carried out."""
        if number in self._outcomes:
            return self._outcomes[number]
        others = (*self._outcomes, *self._lowest_wanted)
        is_overtaken = any(order_numbers.is_below(number, other) for other in others)
        return Outcome(order_numbers.OVERTAKEN) if is_overtaken or self._is_orphan(number) else None

    def note(self, number: int, outcome: Outcome) -> None:
        _remember(self._outcomes, number, outcome)

    def end_below(self, now_s: float, number: int) -> None:
        _remember(self._lowest_wanted, number, now_s)

    def _is_orphan(self, number: int) -> bool:
        """Its station has fallen silent, and another has taken over."""
        beats = self._lowest_wanted
        own_s = [s for lowest, s in beats.items() if order_numbers.is_below(lowest, number + 1)]
        return bool(own_s) and max(beats.values()) - max(own_s) > _PRESENT_S


def _remember(table: dict[int, Any], number: int, value: object) -> None:
    table.pop(number, None)
    table[number] = value
    if len(table) > _REMEMBERED:
        del table[next(iter(table))]


class Sequence:
    """Sticks, writes and mission items have no room for a number, so their frame's must do."""

    def __init__(self) -> None:
        self._sender: tuple[int, int] | None = None
        self._number: int | None = None
        self._newest = self._last_beat = 0
        self._moved_s = self._present_s = self._shared_s = -math.inf
        self._writes: deque[bytes] = deque(maxlen=_AHEAD_FRAMES)

    def is_late(self, now_s: float, message: Message) -> bool:
        """Show it every message."""
        if message.name == "HEARTBEAT":
            self._hear_heartbeat(now_s, message)
        if (message.system, message.component) != self._sender:
            return False
        is_alone = now_s - self._present_s < _PRESENT_S < now_s - self._shared_s
        if message.name == "PARAM_SET":  # an old gain must not come round again with its number
            if message.raw in self._writes:
                return True
            if is_alone:
                self._writes.append(message.raw)
        ahead = (message.seq - self._newest) & 0xFF
        if 0 < ahead <= _AHEAD_FRAMES:
            self._newest, self._moved_s = message.seq, now_s
        if 0 < ahead <= _TRUSTED_FRAMES:
            self._present_s = now_s if is_alone else self._present_s
            return False
        return is_alone and message.name.startswith(_HARMFUL_IF_LATE)

    def _hear_heartbeat(self, now_s: float, heartbeat: Message) -> None:
        """Most stations have one address, and two at once make its sequence meaningless."""
        sender, number = (heartbeat.system, heartbeat.component), order_numbers.number_in(heartbeat)
        if number is None:
            if sender == self._sender:
                self._shared_s = now_s
            return
        before = number if self._number is None else self._number
        if not order_numbers.is_below(number, before + order_numbers.REACH // 2):
            self._shared_s = now_s
        self._sender, self._number, self._present_s = sender, number, now_s
        if (
            now_s - self._moved_s > _STALLED_S
            and 0 < (heartbeat.seq - self._last_beat) & 0xFF < 128
        ):
            self._newest = heartbeat.seq - 1
        self._last_beat = heartbeat.seq
