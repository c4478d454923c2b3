"""Which blocks of a file to ask for, and when, so that a lossy link is full and its queue short.

Left to themselves, autopilots send a file as fast as their port takes it: that overflows a radio,
or crowds out heartbeats and acknowledgements. So the station asks for a little at a time. It
measures the time that a block takes on the link, b, and the least delay from a request to its
first block, d. From these it knows when the last block asked for is due, and it asks again when

    now + d >= due + b - slack

so that the next block follows without a gap. Blocks come in the order asked, so each one shows at
once that those before it are lost, and they are asked for next.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

_HAD, _WANTED, _ASKED = range(3)
_RADIO_BYTES_PER_S = 5760.0  # assumed until it is measured
_SLACK_BYTES = 330  # that may wait at the vehicle; the smallest send buffers hold 512
_RUN_S, _CABLE_RUN_S = 0.1, 0.25
_RADIO_RUN, _MAX_RUN = 5, 2000  # blocks; with the slack, those for a radio fit its 1,024 bytes
_RADIO_BLOCK_S, _CABLE_BLOCK_S = 0.007, 0.001
_TURN_S = 0.015  # an autopilot that is still sending one run drops a request, or drops that run
_MEASURE_S = 1.0
_FIRST_PATIENCE_S, _LEAST_PATIENCE_S, _LONGEST_PATIENCE_S = 0.6, 0.12, 2.0


@dataclass(slots=True)
class _Run:
    """Blocks that were asked for in one request. Those before `next` have come or are lost."""

    first: int
    next: int
    end: int
    asked_s: float
    is_alone: bool  # nothing else was on its way


def _run_blocks(block_s: float) -> int:
    """On a cable nothing queues, and a pause follows each run: so there they are longer."""
    run_s = _CABLE_RUN_S if block_s < _CABLE_BLOCK_S else _RUN_S
    return min(max(round(run_s / block_s), 1), _RADIO_RUN if block_s > _RADIO_BLOCK_S else _MAX_RUN)


class BlockFetch:
    """With `most_asked`, each request is for one block, and so many may be on their way."""

    def __init__(
        self,
        now_s: float,
        wanted: Iterable[range],
        frame_bytes: int,
        link_bytes_per_s: float | None,
        most_asked: int | None = None,
    ) -> None:
        self.progressed_s = now_s
        self._states = bytearray()
        self._lowest = 0  # all below are had
        self._runs: deque[_Run] = deque()
        self._most_asked = most_asked
        self._slack_blocks = _SLACK_BYTES / frame_bytes
        self._least_block_s = frame_bytes / link_bytes_per_s if link_bytes_per_s else 1e-5
        self._busy_blocks = 2.0
        self._busy_s = 2 * frame_bytes / (link_bytes_per_s or _RADIO_BYTES_PER_S)
        self._patience_s = _LEAST_PATIENCE_S
        self._delay_s: float | None = None
        self._heard_s = self._asked_s = now_s - 1.0
        for blocks in wanted:
            self.want(blocks)

    @property
    def complete(self) -> bool:
        return self._lowest >= len(self._states)

    @property
    def end(self) -> int:
        return len(self._states)

    def want(self, blocks: range) -> None:
        """Beyond all that were wanted so far."""
        self._states += bytes(blocks.start - self.end) + bytes([_WANTED]) * len(blocks)
        self._advance()

    def end_at(self, end: int) -> None:
        """The file has turned out to have only so many blocks."""
        del self._states[end:]

    def hear(self, now_s: float, block: int) -> bool:
        """Whether it is wanted, and has not come before."""
        if run := next((run for run in self._runs if run.next <= block < run.end), None):
            self._on_answer(now_s, run, block)
        else:  # it was given up too soon, and those that are asked for now queue behind it
            self._heard_s = now_s
            self._patience_s = min(1.2 * self._patience_s, _FIRST_PATIENCE_S)
        if block >= self.end or self._states[block] == _HAD:
            return False
        self._states[block], self.progressed_s = _HAD, now_s
        self._advance()
        return True

    def forget_asked(self) -> None:
        """No more answers are to be expected."""
        while self._runs:
            run = self._runs.popleft()
            self._mark(run.next, run.end, _ASKED, _WANTED)

    def next_run(self, now_s: float) -> range | None:
        """The blocks to ask for now. They count as asked."""
        block_s = max(self._busy_s / self._busy_blocks, self._least_block_s)
        most = 1 if self._most_asked else _run_blocks(block_s)
        if self._runs and not self._is_time(now_s, block_s, most):
            return None
        if (first := self._states.find(_WANTED, self._lowest)) < 0:
            return None
        # On a fast link it is quicker to take some blocks again than to ask for each gap.
        end, limit, reach = first + 1, min(first + most, self.end), int(_TURN_S / block_s) + 1
        while (following := self._states.find(_WANTED, end, min(end + reach, limit))) >= 0:
            end = following + 1
        self._mark(first, end, _WANTED, _ASKED)
        self._runs.append(_Run(first, first, end, now_s, not self._runs))
        self._asked_s = now_s
        return range(first, end)

    def _is_time(self, now_s: float, block_s: float, run_blocks: int) -> bool:
        delay_s, due_s = self._delay_s or 0.0, self._heard_s
        for run in self._runs:
            due_s = max(due_s, run.asked_s + delay_s - block_s) + (run.end - run.next) * block_s
        patience_s = max(delay_s, self._patience_s) if self._delay_s else _FIRST_PATIENCE_S
        silence_s = now_s - max(self._heard_s, self.progressed_s)
        if now_s - due_s > min(max(patience_s, silence_s / 4), _LONGEST_PATIENCE_S):
            self.forget_asked()
            return True
        asked = sum(run.end - run.next for run in self._runs)
        slack_s = self._slack_blocks * block_s
        if self._most_asked:
            has_room = asked < self._most_asked
        else:
            slack_s -= _TURN_S
            has_room = asked <= (delay_s + slack_s) / block_s + run_blocks
            has_room &= now_s - self._asked_s >= _TURN_S
        return has_room and now_s + delay_s >= due_s + block_s - slack_s

    def _on_answer(self, now_s: float, run: _Run, block: int) -> None:
        is_next = run is self._runs[0]
        while self._runs[0] is not run:
            lost = self._runs.popleft()
            self._mark(lost.next, lost.end, _ASKED, _WANTED)
        if block > run.next:
            self._mark(run.next, block, _ASKED, _WANTED)
        if block == run.first:
            # It may rise again, in case an answer was once taken for that of a later request.
            taken_s, rise = max(now_s - run.asked_s, 1e-3), 1.2 if run.is_alone else 1.0
            self._delay_s = min(taken_s, rise * (self._delay_s or taken_s))
        was_queued = self._delay_s is not None and run.asked_s + self._delay_s <= self._heard_s
        if run.next > run.first or (is_next and was_queued):
            self._busy_s += now_s - self._heard_s
            self._busy_blocks += block + 1 - run.next
            if self._busy_s > _MEASURE_S:
                self._busy_s, self._busy_blocks = self._busy_s / 2, self._busy_blocks / 2
        self._heard_s, run.next = now_s, block + 1
        if run.next == run.end:
            self._runs.popleft()

    def _mark(self, first: int, end: int, old: int, new: int) -> None:
        self._states[first:end] = self._states[first:end].replace(bytes([old]), bytes([new]))

    def _advance(self) -> None:
        states = self._states
        while self._lowest < len(states) and states[self._lowest] == _HAD:
            self._lowest += 1
