"""Fetching every parameter over a link that loses much.

The vehicle is asked for its listing, and meanwhile for single indices: first those that the
listing has passed and that did not arrive, then those from the far end, since autopilots list
more slowly than the link could carry. Answers come in order, so one answer shows at once that all
earlier unanswered reads were lost. While the listing runs, the number of reads on their way
follows their delay, which keeps the link busy and its buffers short.

With ArduPilot, where this is the fallback from `parameter_file`, the two do not mix: reads starve
its listing, which slows every stream to a quarter and prints the banner each time it is begun. On a
fast link it lists once and is then asked for the gaps. On a radio, of which its listing would use
only 30 %, and in flight, it is asked for every index instead.
"""

import math
from collections import Counter, deque

from gcs.firmware.steps import long_step
from gcs.live.commands import Commands
from gcs.live.precedence import Order, OrderKind
from gcs.live.service import VehicleView
from gcs.live.uplink import Priority
from onboard.protocol.dialect import mav

_MIN_WINDOW, _MAX_WINDOW = 8, 24  # ArduPilot queues 20 reads, and some are always in the air
_QUEUE_S = 0.08  # of delay that the reads may add
_EARLY_SHARE = 0.6  # of the usual delay
_LISTING_PAUSE_S = 0.25
_COPIES_AT_THE_END = 3
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 30.0
_STALLED_S = 3.0
_UNDISTURBED_PAUSE_S, _UNDISTURBED_RETRY_S = 0.7, 1.0
_ANSWER_INTERVAL = (mav.MAVLINK_MSG_ID_PARAM_VALUE, 20_000)  # in µs


class ParameterDownload:
    """One pass over one numbering of the parameters."""

    def __init__(self, vehicle: VehicleView) -> None:
        self.total = 0
        self.names: dict[int, str] = {}
        self.progressed_s = vehicle.now_s
        self._vehicle = vehicle
        self._fills_link = vehicle.flight.firmware.lists_at_link_speed
        self._unasked: deque[int] = deque()
        self._lost: deque[int] = deque()
        self._asked: deque[tuple[int, float]] = deque()
        self._reads: Counter[int] = Counter()
        self._window = 4.0
        self._least_delay_s, self._delay_s = float("inf"), 0.15
        self._listed_index = -1
        self._listed_s = -math.inf
        self._lists_undisturbed = vehicle.flight.firmware.lists_undisturbed
        self._has_hastened = False
        self._first_retry_s = _UNDISTURBED_RETRY_S if self._lists_undisturbed else _FIRST_RETRY_S
        self._list_at_s, self._list_after_s = 0.0, self._first_retry_s

    @property
    def complete(self) -> bool:
        return 0 < self.total == len(self.names)

    def contradicts(self, index: int, count: int, name: str) -> bool:
        """Whether the vehicle has renumbered its parameters."""
        return bool(self.total) and (count != self.total or self.names.get(index, name) != name)

    def hear(self, now_s: float, index: int, count: int, name: str) -> None:
        if not self.total:
            self.total = count
            self._unasked.extend(range(count))
        if index >= self.total:
            return  # the answer to a write, or to a read by name
        if index not in self.names:
            self.names[index] = name
            self.progressed_s = now_s
        asked_s = next((asked_s for asked, asked_s in self._asked if asked == index), None)
        if index not in self._reads:
            self._listed_index, self._listed_s = index, now_s
        # A late answer taken for that of the repeat would have all other reads repeated, for ever.
        elif asked_s is not None and (
            self._reads[index] == 1 or now_s - asked_s > _EARLY_SHARE * self._delay_s
        ):
            self._on_answer(now_s, index)

    def resume(self, now_s: float) -> None:
        """After an outage, which says nothing about how the vehicle answers."""
        self.progressed_s, self._list_after_s = now_s, self._first_retry_s
        self._list_at_s = 0.0

    def tick(self, now_s: float) -> None:
        stalled_s = now_s - self.progressed_s
        patience_s = min(max(1.5 * self._delay_s + 0.03, stalled_s / 4), _LONGEST_RETRY_S)
        while self._asked and now_s - self._asked[0][1] > patience_s:
            self._lost.append(self._asked.popleft()[0])
        is_unlisted = self._listed_index < 0 and len(self.names) <= self.total // 2
        if self._lists_undisturbed:
            if self._leaves_alone(now_s, is_unlisted):
                return
        elif (is_unlisted or stalled_s > _STALLED_S) and now_s >= self._list_at_s:
            self._ask_for_listing(now_s)
        is_listing = now_s - self._listed_s < _LISTING_PAUSE_S and self._unasked
        window = self._window if is_listing else _MAX_WINDOW
        while len(self._asked) < window and self._vehicle.uplink_backlog < 2:
            if (index := self._next_index(now_s)) is None:
                break
            self._ask(now_s, index)

    def _leaves_alone(self, now_s: float, is_unlisted: bool) -> bool:
        """Whether a listing runs or is awaited, so that no reads may be sent."""
        vehicle = self._vehicle
        if not self._has_hastened:  # by default it answers only five reads in each 100 ms
            self._has_hastened = True
            step = long_step(mav.MAV_CMD_SET_MESSAGE_INTERVAL, *_ANSWER_INTERVAL)
            vehicle.service(Commands).submit("Parameters", Order(OrderKind.HOUSEKEEPING, [step]))
        is_stalled = now_s - self.progressed_s > _STALLED_S
        may_list = vehicle.link_share_bytes_per_s is None and not vehicle.service(Commands).armed
        wants_listing = is_stalled or (is_unlisted and may_list)
        if wants_listing and now_s >= self._list_at_s:
            self._ask_for_listing(now_s)
            self._listed_s = now_s
        elif not (self.total or self._asked or wants_listing):
            self._ask(now_s, 0, Priority.NORMAL)
        is_over = self.total and self._listed_index == self.total - 1
        is_awaited = wants_listing and not is_stalled
        return is_awaited or (not is_over and now_s - self._listed_s < _UNDISTURBED_PAUSE_S)

    def _ask_for_listing(self, now_s: float) -> None:
        if not (self.total or self._lists_undisturbed):
            self._ask(now_s, 0, Priority.NORMAL)  # meets an empty link, and so finds its delay
        self._vehicle.send("PARAM_REQUEST_LIST")
        self._listed_index = -1
        self._list_at_s = now_s + self._list_after_s
        # Until the count is known the vehicle may just be starting, so keep asking often.
        longest_s = _LONGEST_RETRY_S if self.total or now_s - self.progressed_s > 20 else 1.0
        growth = 2.0 if self._lists_undisturbed else 1.2
        self._list_after_s = min(growth * self._list_after_s, longest_s)

    def _ask(self, now_s: float, index: int, priority: Priority = Priority.BULK) -> None:
        if index <= 0x7FFF:  # the field is signed; only a listing reaches the rest
            self._vehicle.send("PARAM_REQUEST_READ", priority, param_index=index)
        self._asked.append((index, now_s))
        self._reads[index] += 1

    def _next_index(self, now_s: float) -> int | None:
        while self.total and (self._lost or self._unasked):
            if self._lost:
                index = self._lost.popleft()
                if any(index == asked for asked, _ in self._asked):
                    continue
            elif self._unasked[0] <= self._listed_index:
                index = self._unasked.popleft()
            elif self._fills_link and now_s - self._listed_s < _LISTING_PAUSE_S:
                return None
            else:
                index = self._unasked.pop()
            if index not in self.names and index < self.total:
                return index
        # The link has room now, and a spare copy saves a whole round if the first is lost.
        open_reads = [index for index, _ in self._asked if index not in self.names]
        index = min(open_reads, key=open_reads.count, default=-1)
        return index if self.total and 0 < open_reads.count(index) < _COPIES_AT_THE_END else None

    def _on_answer(self, now_s: float, index: int) -> None:
        asked, asked_s = self._asked.popleft()
        while asked != index:
            self._lost.append(asked)
            asked, asked_s = self._asked.popleft()
        delay_s = now_s - asked_s
        self._least_delay_s = min(self._least_delay_s, delay_s)
        self._delay_s += (delay_s - self._delay_s) / 4
        change = 0.5 if delay_s < self._least_delay_s + _QUEUE_S else -0.25
        self._window = min(max(self._window + change, _MIN_WINDOW), _MAX_WINDOW)
