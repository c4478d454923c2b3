"""Fetches what an autopilot says of itself: its events' words, its modes, its parameters' help."""

from collections.abc import Callable, Generator
from typing import TypeVar

from gcs.firmware.steps import long_step
from gcs.live.ftp import FtpClient
from gcs.live.precedence import Order, OrderKind
from gcs.live.request import RequestState
from gcs.live.service import Service
from gcs.live.vehicle import Vehicle
from gcs.parameters.metadata import parse_metadata
from gcs.telemetry.coded_events import EventTable
from gcs.telemetry.component_metadata import Kind, MetadataFile, files_named_in, text_of
from gcs.telemetry.flight import NOTICE, EventKind
from onboard.common.errors import MavdeckError
from onboard.protocol import ftp
from onboard.protocol.dialect import layout_named, mav
from onboard.protocol.framing import Message

T = TypeVar("T")
Waiting = Generator[None, None, T]  # it yields until the next tick

_TRIES = 3
_FOLLOWS_ACK_S = 0.3
_WORDS = {
    Kind.GENERAL: "list of metadata",
    Kind.PARAMETERS: "help on parameters",
    Kind.EVENTS: "table of events",
}


class ComponentMetadata(Service):
    """Files come from the cache, or else over FTP while the vehicle is disarmed and idle."""

    messages = frozenset(("COMPONENT_METADATA", "AVAILABLE_MODES", "AVAILABLE_MODES_MONITOR"))
    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self.has_tried_events = False  # the table is in `flight.coded_events`, or cannot be had
        self._heard: dict[str, Message] = {}
        self._modes_seq: int | None = None
        self._tasks = {"files": self._fetch_files(), "modes": self._fetch_modes()}

    @property
    def complete(self) -> bool:
        return not self._tasks

    def on_message(self, now_s: float, message: Message) -> None:
        if message.component != self.vehicle.component:
            return
        self._heard[message.name] = message
        if message.name == "AVAILABLE_MODES_MONITOR" and message["seq"] != self._modes_seq:
            self._modes_seq = message["seq"]
            self._tasks["modes"] = self._fetch_modes()

    def tick(self, now_s: float) -> None:
        if self.vehicle.alive:
            for name, task in list(self._tasks.items()):
                if next(task, True):
                    del self._tasks[name]

    def on_reboot(self, now_s: float) -> None:
        """It may have another firmware now."""
        self._tasks = {"files": self._fetch_files(), "modes": self._fetch_modes()}

    def _request(self, name: str, index: int = 0) -> Waiting[Message | None]:
        def answer() -> Message | None:
            message = self._heard.get(name)
            return message if message and (not index or message["mode_index"] == index) else None

        vehicle = self.vehicle
        self._heard.pop(name, None)
        step = long_step(mav.MAV_CMD_REQUEST_MESSAGE, layout_named(name).id, index)
        step = step._replace(is_done=lambda message: message.name == name)
        for _ in range(2 * _TRIES):
            request = vehicle.commands.submit(name, Order(OrderKind.HOUSEKEEPING, [step]))
            while request.pending:
                yield
            until_s = vehicle.now_s + _FOLLOWS_ACK_S
            while not answer() and vehicle.now_s < until_s:
                yield
            if answer() or request.state is RequestState.REFUSED:
                break
        return answer()

    def _fetch_modes(self) -> Waiting[None]:
        """One by one: all at once would overflow a radio. The event decoder takes their names."""
        while self.vehicle.parameters.downloading:
            yield
        index = count = 1
        while index <= count and (mode := (yield from self._request("AVAILABLE_MODES", index))):
            index, count = index + 1, mode["number_modes"]

    def _fetch_files(self) -> Waiting[None]:
        flight, files = self.vehicle.flight, None
        if named := (yield from self._request("COMPONENT_METADATA")):
            general = MetadataFile(Kind.GENERAL, named["file_crc"], named["uri"])
            files = yield from self._load(general, files_named_in)
        events, parameters = ((files or {}).get(kind) for kind in (Kind.EVENTS, Kind.PARAMETERS))
        if events and (table := (yield from self._load(events, _event_table))):
            flight.coded_events.own_table = table[0]
            self._record(table[1])
        self.has_tried_events = True
        if parameters and self.vehicle.automatic:
            info = yield from self._load(parameters, lambda data: parse_metadata(text_of(data)))
            flight.parameter_info = flight.parameter_info | (info or {})

    def _load(self, file: MetadataFile, parse: Callable[[bytes], T]) -> Waiting[T | None]:
        try:
            if data := (yield from self._aside(file.cached)):
                return (yield from self._aside(lambda: parse(data)))
            fetched = yield from self._download(file)
            content = yield from self._aside(lambda: parse(fetched))
        except MavdeckError as error:
            self._complain(f"The vehicle's {_WORDS[file.kind]} cannot be had: {error}")
            return None
        try:
            yield from self._aside(lambda: file.cache(fetched))
        except MavdeckError as error:
            self._complain(f"The vehicle's {_WORDS[file.kind]} will be fetched again: {error}")
        return content

    def _download(self, file: MetadataFile) -> Waiting[bytes]:
        vehicle, read, failures = self.vehicle, None, 0
        if (path := file.vehicle_path) is None:
            raise MavdeckError(f"it is not on the vehicle, but at {file.uri}")
        while True:
            while self._must_wait():
                yield
            read = vehicle.service(FtpClient).read(path, resuming=read)
            while read.pending:
                if self._must_wait():
                    read.cancel()
                yield
            if read.state is RequestState.CONFIRMED:
                data = read.data
                yield from self._aside(lambda: file.require(data))  # noqa: B023
                return data
            failures += read.state is RequestState.UNANSWERED and vehicle.alive
            if read.state is RequestState.REFUSED or failures == _TRIES:
                raise MavdeckError(read.detail)

    def _aside(self, work: Callable[[], T]) -> Waiting[T]:
        """The link's thread must wait neither for the disk nor for a megabyte of JSON."""
        if (executor := self.vehicle.executor) is None:
            return work()
        future = executor.submit(work)
        while not future.done():
            yield
        return future.result()

    def _must_wait(self) -> bool:
        vehicle = self.vehicle
        return vehicle.commands.armed or vehicle.is_transferring

    def _record(self, events_file: bytes) -> None:
        """So that the recording reads well on a computer that has never met this vehicle."""
        for offset in range(0, len(events_file), ftp.BLOCK_BYTES):
            data = events_file[offset : offset + ftp.BLOCK_BYTES]
            packet = ftp.Packet(
                0, 0, ftp.Opcode.ACK, len(data), ftp.Opcode.READ_FILE, 0, offset, data
            )
            self.vehicle.restate(ftp.MESSAGE, payload=packet.encode())

    def _complain(self, text: str) -> None:
        self.vehicle.note(EventKind.LINK, text, NOTICE)


def _event_table(data: bytes) -> tuple[EventTable, bytes]:
    return EventTable(text_of(data)), data


def attach(vehicle: Vehicle) -> None:
    """A command that needs the vehicle's own words calls `vehicle.service(ComponentMetadata)`."""
    if vehicle.automatic and vehicle.flight.firmware.has_component_metadata:
        vehicle.service(ComponentMetadata)
