"""The logs that an autopilot keeps, DataFlash or ULog: their list, and their bytes."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from gcs.live.block_fetch import BlockFetch
from gcs.live.commands import Commands
from gcs.live.request import Request, RequestState
from gcs.live.service import Service, VehicleView
from gcs.live.uplink import Priority
from onboard.protocol.framing import Message

BLOCK_BYTES = 90

_FRAME_BYTES = 109
_ENTRIES_AT_ONCE = 24
_QUIET_S, _LIST_TRIES = 0.4, 12
_YEAR_2010_S = 1_262_304_000  # an autopilot whose clock was never set starts in 1970, 1980 or 2000
_PATIENCE_S = 30.0
_ARMED = "the vehicle is armed"


class LogEntry(NamedTuple):
    """An id holds only until the autopilot begins or deletes a log."""

    id: int
    size_bytes: int
    time_unix_s: int | None  # when it was last written, if the autopilot knew the date

    @property
    def blocks(self) -> int:
        return -(-self.size_bytes // BLOCK_BYTES)


class LogListing(Request):
    """Once it is confirmed, `entries` has every log, the oldest first."""

    def __init__(self) -> None:
        super().__init__("List the on-board logs")
        self.entries: list[LogEntry] = []


class LogRead(Request):
    """Blocks of one log, which another thread takes from `arrived` in the order of the file."""

    def __init__(self, entry: LogEntry, blocks: Sequence[range], patience_s: float) -> None:
        super().__init__(f"Download log {entry.id}")
        self.entry, self.blocks, self.patience_s = entry, blocks, patience_s
        self.arrived: deque[bytes] = deque()
        self._order = (block for run in blocks for block in run)
        self._next = next(self._order, None)
        self._early: dict[int, bytes] = {}

    def add(self, block: int, data: bytes) -> None:
        self._early[block] = data
        while self._next is not None and self._next in self._early:
            self.arrived.append(self._early.pop(self._next))
            self._next = next(self._order, None)


class OnboardLogs(Service):
    """One listing or read at a time. Any thread may call the public methods.

    It stands back while an order is under way, and ends when the vehicle is armed: the radio is
    then needed, and ArduPilot neither arms nor logs while it sends a log.
    """

    messages = frozenset(("LOG_ENTRY", "LOG_DATA"))

    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self.listed_s = -math.inf  # when the last list was complete
        self._request: LogListing | LogRead | None = None
        self._fetch: BlockFetch | None = None
        self._entries: dict[int, LogEntry] = {}
        self._count: int | None = None
        self._last_asked = self._tries = 0
        self._next_s = 0.0
        self._is_sending = False  # the autopilot may be
        self._read_s = -1.0

    @property
    def downloading(self) -> bool:
        """Also between the reads that make up one download."""
        return self._fetch is not None or self.vehicle.now_s - self._read_s < 1.0

    def list(self) -> LogListing:
        listing = LogListing()
        with self.vehicle.lock:
            if self._admit(listing):
                self._entries, self._count, self._tries, self._next_s = {}, None, 0, 0.0
        return listing

    def read(
        self, entry: LogEntry, blocks: Sequence[range], patience_s: float = _PATIENCE_S
    ) -> LogRead:
        """Of an entry that was just listed. The blocks must be in rising order."""
        read, vehicle = LogRead(entry, blocks, patience_s), self.vehicle
        with vehicle.lock:
            if self._admit(read):
                link = vehicle.link_share_bytes_per_s
                self._fetch = BlockFetch(vehicle.now_s, blocks, _FRAME_BYTES, link)
        return read

    def on_message(self, now_s: float, message: Message) -> None:
        request = self._request
        if message.component != self.vehicle.component:
            return
        if message.name == "LOG_ENTRY" and isinstance(request, LogListing):
            self._on_entry(now_s, request, message)
        elif message.name == "LOG_DATA" and isinstance(request, LogRead) and self._fetch:
            offset, entry = message["ofs"], request.entry
            block, within = divmod(offset, BLOCK_BYTES)
            size = min(entry.size_bytes - offset, BLOCK_BYTES)
            is_ours = message["id"] == entry.id and not within and 0 < size <= message["count"]
            if is_ours and self._fetch.hear(now_s, block):
                request.add(block, message["data"][:size])

    def tick(self, now_s: float) -> None:
        if (request := self._request) is None:
            return
        commands = self.vehicle.service(Commands)
        if commands.armed:
            request.finish(RequestState.REFUSED, _ARMED)
        if not request.pending:
            self._end()
        elif commands.has_orders:
            self._stop_sending()  # it leaves ahead of the order
            if self._fetch:
                self._fetch.forget_asked()
                self._fetch.progressed_s = now_s
        elif isinstance(request, LogListing):
            self._ask_for_entries(now_s, request)
        elif self._fetch:
            self._ask_for_blocks(now_s, request, self._fetch)

    def on_reboot(self, now_s: float) -> None:
        self._abandon("the vehicle restarted")

    def on_close(self, now_s: float) -> None:
        self._abandon("the connection was closed")

    def _admit(self, request: LogListing | LogRead) -> bool:
        vehicle = self.vehicle
        if vehicle.closed:
            request.finish(RequestState.REFUSED, "the connection is closed")
        elif not vehicle.flight.firmware.serves_logs:
            request.finish(RequestState.REFUSED, f"{vehicle.flight.label} has no autopilot's logs")
        elif vehicle.service(Commands).armed:
            request.finish(RequestState.REFUSED, _ARMED)
        elif self._request and self._request.pending:
            request.finish(RequestState.REFUSED, "another transfer is under way")
        else:
            self._end()
            self._request = request
        return request.pending

    def _on_entry(self, now_s: float, listing: LogListing, message: Message) -> None:
        id_, time_s = message["id"], message["time_utc"]
        if message["num_logs"] != self._count:  # they may have been renumbered
            self._entries, self._count = {}, message["num_logs"]
        if message["num_logs"] and id_ not in self._entries:
            self._tries = 0
            known_s = time_s if time_s > _YEAR_2010_S else None
            self._entries[id_] = LogEntry(id_, message["size"], known_s)
        self._next_s = now_s if id_ == self._last_asked else now_s + _QUIET_S
        if len(self._entries) == self._count:
            self.listed_s = now_s
            listing.entries = entries = sorted(self._entries.values())
            if self.vehicle.flight.firmware.logs_are_unordered and all(
                e.time_unix_s for e in entries
            ):
                entries.sort(key=lambda entry: entry.time_unix_s or 0)
            listing.finish(RequestState.CONFIRMED)

    def _ask_for_entries(self, now_s: float, listing: LogListing) -> None:
        vehicle, count, firmware = self.vehicle, self._count, self.vehicle.flight.firmware
        if now_s < self._next_s:
            return
        if self._tries >= _LIST_TRIES:
            if count is None and firmware.is_silent_without_logs and vehicle.loss_fraction < 0.5:
                listing.finish(RequestState.CONFIRMED)
            got = f"after {len(self._entries)} of {count}" if count else "before the first"
            listing.finish(RequestState.UNANSWERED, f"the vehicle stopped answering {got}")
            return
        if self._tries and count is None:  # ArduPilot may still be sending to a station that died
            vehicle.send("LOG_REQUEST_END", Priority.BULK)
        # Ids run from 0 or from 1.
        ids = range((count or 0) in self._entries, (count or 0) + (0 not in self._entries))
        missing = [id_ for id_ in ids if id_ not in self._entries] or [0]
        first = next((id_ for id_ in missing if id_), 0) if self._tries % 2 == 0 else missing[0]
        self._last_asked = first + _ENTRIES_AT_ONCE
        vehicle.send(
            "LOG_REQUEST_LIST", Priority.BULK, start=first, end=min(self._last_asked, 0xFFFF)
        )
        self._tries, self._next_s = self._tries + 1, now_s + _QUIET_S

    def _ask_for_blocks(self, now_s: float, read: LogRead, fetch: BlockFetch) -> None:
        self._read_s = now_s
        if fetch.complete:
            read.finish(RequestState.CONFIRMED)
        elif now_s - fetch.progressed_s > read.patience_s:
            read.finish(RequestState.UNANSWERED, "the vehicle stopped sending it")
        elif run := fetch.next_run(now_s):
            offset, self._is_sending = run.start * BLOCK_BYTES, True
            count = min(len(run) * BLOCK_BYTES, read.entry.size_bytes - offset)
            fields = {"id": read.entry.id, "ofs": offset, "count": count}
            self.vehicle.send("LOG_REQUEST_DATA", Priority.BULK, **fields)

    def _stop_sending(self) -> None:
        if self._is_sending:
            self._is_sending = False
            self.vehicle.send("LOG_REQUEST_END", Priority.COMMAND)

    def _end(self) -> None:
        self._stop_sending()
        self._request = self._fetch = None

    def _abandon(self, reason: str) -> None:
        if self._request:
            self._request.finish(RequestState.UNANSWERED, reason)
        self._end()
