"""Telling from their sequence numbers that two vehicles speak under one system number.

One sender cannot deliver more different frames than its counter has advanced, however the link
loses, delays or copies them. So frames are sorted into runs of rising numbers, and two full runs
side by side are two senders. Unlike their uptimes, this also shows two that booted together.
"""

import math
from dataclasses import dataclass, field

from onboard.protocol.framing import Message

_WINDOW_S = 0.6
_LEAST_FRAMES = 8  # of each run, in a window
_FULL = 1.3  # frames for each step of the counters, both runs together
_MAX_GAP, _MAX_RUNS = 16, 4
_REMEMBERED_FRAMES = 2048
_LASTS_S = 5.0


@dataclass(eq=False)
class _Run:
    last: int
    frames: int = 0
    advance: int = 0
    names: set[str] = field(default_factory=set)
    first_s: float = math.inf
    last_s: float = -math.inf


class TwinWatch:
    """Of one component's frames."""

    def __init__(self) -> None:
        self._runs: list[_Run] = []
        self._seen: set[bytes] = set()
        self._seen_before: set[bytes] = set()
        self._began_s = self._twins_s = -math.inf
        self._was_double = False

    def has_twin(self, now_s: float) -> bool:
        return now_s - self._twins_s < _LASTS_S

    def hear(self, now_s: float, message: Message) -> None:
        if message.raw in self._seen or message.raw in self._seen_before:
            return
        if len(self._seen) >= _REMEMBERED_FRAMES:
            self._seen_before, self._seen = self._seen, set()
        self._seen.add(message.raw)
        run, least = None, _MAX_GAP + 1
        for each in self._runs:
            if 0 < (gap := (message.seq - each.last) & 0xFF) < least:
                run, least = each, gap
        if run is None:
            run, least = _Run(message.seq), 1
            self._runs = [run, *sorted(self._runs, key=lambda r: -r.last_s)[: _MAX_RUNS - 1]]
        run.last, run.frames, run.advance = message.seq, run.frames + 1, run.advance + least
        run.last_s = now_s
        if run.frames == 1:
            run.first_s = now_s
        run.names.add(message.name)
        if now_s - self._began_s >= _WINDOW_S and run.frames >= 2 * _LEAST_FRAMES:
            self._judge(now_s)

    def _judge(self, now_s: float) -> None:
        """Some senders number two streams apart, but those carry different messages."""
        a, b, *_ = sorted([*self._runs, _Run(0)], key=lambda run: -run.frames)
        together_s = min(a.last_s, b.last_s) - max(a.first_s, b.first_s)
        is_double = (
            b.frames >= _LEAST_FRAMES
            and together_s > (now_s - min(a.first_s, b.first_s)) / 2
            and a.frames / a.advance + b.frames / b.advance > _FULL
            and not a.names.isdisjoint(b.names)
        )
        if is_double and self._was_double:
            self._twins_s = now_s
        self._was_double, self._began_s = is_double, now_s
        self._runs = [_Run(run.last, last_s=run.last_s) for run in self._runs]
