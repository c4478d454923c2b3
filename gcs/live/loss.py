"""Loss, from the gaps in each component's sequence numbers."""

from collections import defaultdict
from enum import Enum, auto

_MEMORY_S = 5.0
_FADE_EVERY_S = 0.5
REORDER_FRAMES, _REORDER_S = 32, 1.0
_ALWAYS_PLAUSIBLE_GAP = 24


class Arrival(Enum):
    NEW = auto()
    LATE = auto()  # a later frame has overtaken it
    COPY = auto()  # of a frame that has just been counted


class _Sequence:
    """One component's numbers."""

    def __init__(self) -> None:
        # Some senders number two streams apart under one address, so two counters are followed.
        self.counters: list[tuple[int, float]] = []  # the last number and its time, newest first
        self.recent: dict[int, tuple[float, bytes | None]] = {}  # None: counted as lost


class LossCounter:
    """One vehicle's. A jump that the silence before it cannot explain is a restart, not loss."""

    def __init__(self) -> None:
        self.lost_in_all = 0
        self._sequences: defaultdict[int, _Sequence] = defaultdict(_Sequence)
        self._received = self._lost = 0.0
        self._counted_s = 0.0  # the span that those sums cover
        self._faded_s: float | None = None

    @property
    def fraction(self) -> float:
        lost = max(self._lost, 0.0)
        return lost / (lost + self._received) if lost else 0.0

    def forget(self) -> None:
        self._sequences.clear()
        self._lost = 0.0

    def count(self, now_s: float, component: int, seq: int, frame: bytes) -> Arrival:
        self._fade(now_s)
        sequence = self._sequences[component]
        counters = sequence.counters
        if len(counters) == 1 and (seq - counters[0][0]) & 0xFF == 1:  # nearly always
            counters[0], sequence.recent[seq] = (seq, now_s), (now_s, frame)
            self._received += 1
            return Arrival.NEW
        noted_s, noted = sequence.recent.get(seq, (-_REORDER_S, b""))
        sequence.recent[seq] = (now_s, frame)
        is_behind = now_s - noted_s < _REORDER_S and any(
            (last - seq) & 0xFF <= REORDER_FRAMES for last, _ in counters[:1]
        )
        if is_behind and noted == frame:
            sequence.recent[seq] = (noted_s, frame)
            return Arrival.COPY
        self._received += 1
        if is_behind and noted is None:
            self._lost -= 1
            self.lost_in_all -= 1
            return Arrival.LATE
        self._advance(now_s, sequence, seq)
        return Arrival.NEW

    def _advance(self, now_s: float, sequence: _Sequence, seq: int) -> None:
        counters = sequence.counters
        if counters:
            gaps = [(seq - last - 1) & 0xFF for last, _ in counters]
            gap = min(gaps)
            at = gaps.index(gap)
            rate_hz = (self._received + self._lost) / max(self._counted_s, _FADE_EVERY_S)
            if gap <= _ALWAYS_PLAUSIBLE_GAP + 3 * rate_hz * (now_s - counters[0][1]) and gap < 255:
                del counters[at]
                self._lost += gap
                self.lost_in_all += gap
                for missed in range(seq - min(gap, REORDER_FRAMES), seq):
                    sequence.recent[missed & 0xFF] = (now_s, None)
        others = [counter for counter in counters[:1] if now_s - counter[1] < _MEMORY_S]
        sequence.counters = [(seq, now_s), *others]

    def _fade(self, now_s: float) -> None:
        if self._faded_s is None:
            self._faded_s = now_s
        elif (elapsed_s := now_s - self._faded_s) >= _FADE_EVERY_S:
            kept = 1 - _FADE_EVERY_S / _MEMORY_S
            self._received *= kept
            self._lost = max(self._lost, 0.0) * kept
            self._counted_s = (self._counted_s + min(elapsed_s, 1.0)) * kept
            self._faded_s = now_s
