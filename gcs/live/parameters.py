"""A vehicle's parameters: kept complete by downloading, and changed by confirmed writes."""

import difflib
import itertools
import math

from gcs.firmware.steps import long_step
from gcs.live.attempts import CommandRequest
from gcs.live.commands import Commands
from gcs.live.parameter_download import ParameterDownload
from gcs.live.parameter_file import ParameterFile, restate
from gcs.live.parameter_writes import Refusal, Write, Writer
from gcs.live.precedence import Order, OrderKind
from gcs.live.request import RequestState
from gcs.live.service import Service, VehicleView
from gcs.live.uplink import STATION_COMPONENT, STATION_SYSTEM
from gcs.telemetry.events import HASH_CHECK, MAX_PARAMETERS
from gcs.telemetry.flight import WARNING, EventKind
from onboard.protocol.dialect import enum_label, mav
from onboard.protocol.framing import Message
from onboard.protocol.parameter_values import is_integer_type

_NAME_BYTES = 16
_WRITES_AT_ONCE = 8
_READS_IN_DOUBT, _READ_EVERY_S = 20, 0.5
_BUSY_S = 2.0
_RENUMBER_EVERY_S = 0.5  # at most, whatever the vehicle says
_ASK_CAPABILITIES = (
    long_step(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION),
    long_step(mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES, 1),  # its older spelling
) * 2


class ParameterClient(Service):
    """The values are in `flight.parameters`. Any thread may call the public methods."""

    messages = frozenset(("PARAM_VALUE", "PARAM_ERROR"))

    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self._download: ParameterDownload | None = None
        self._file: ParameterFile | None = None
        self._reported: set[str] = set()
        self._types: dict[str, int] = {}
        self._writers: dict[str, Writer] = {}
        self._last_writes: dict[str, Write] = {}
        self._doubted: dict[str, int] = {}  # the reads left for a value that may be out of date
        self._read_at_s, self._renumbered_s = 0.0, -math.inf
        self._asks: list[CommandRequest] = []
        self._encoding_is_known = False
        self._was_alive = True
        if vehicle.automatic:
            self.refresh()

    @property
    def progress(self) -> tuple[int, int]:
        """Received and total. The total is 0 until the vehicle has told it."""
        download, file = self._download, self._file
        if file:
            return file.progress
        return (len(download.names), download.total) if download else (0, 0)

    @property
    def complete(self) -> bool:
        """All have arrived, and it is settled how their integers are encoded."""
        with self.vehicle.lock:
            download = self._download
            return bool(download and download.complete and not self._doubts_encoding())

    @property
    def downloading(self) -> bool:
        """Under way and getting on."""
        download = self._download
        if download is None or download.complete:
            return False
        return self.vehicle.now_s - (self._file or download).progressed_s < _BUSY_S

    def refresh(self) -> None:
        """Download all again. The old values stay until then."""
        with self.vehicle.lock:
            self._download = ParameterDownload(self.vehicle)
            self._reported = set()
            if self._file:
                self._file.cancel()
            path = self.vehicle.flight.firmware.parameter_file
            self._file = ParameterFile(self.vehicle, path) if path else None

    def set(self, name: str, value: float) -> Write:
        write = Write(name, value)
        with self.vehicle.lock:
            self._last_writes[name] = write
            earlier = self._writers.pop(name, None)
            if earlier:
                earlier.write.finish(RequestState.SUPERSEDED, f"by {value}")
            if self.vehicle.closed:
                write.refuse(Refusal.INVALID, "the connection is closed")
            elif ambiguity := self.vehicle.ambiguity:
                write.refuse(Refusal.INVALID, ambiguity)
            elif not 0 < len(name.encode()) <= _NAME_BYTES or "\0" in name or name == HASH_CHECK:
                write.refuse(Refusal.INVALID, f"'{name}' is not a parameter's name")
            else:
                overtakes = bool(earlier and (earlier.sets or earlier.overtakes))
                self._writers[name] = Writer(self.vehicle, self, write, overtakes)
        return write

    def last_write(self, name: str) -> Write | None:
        return self._last_writes.get(name)

    def is_integer(self, name: str) -> bool:
        return is_integer_type(self._types.get(name, 0))

    def describe_unknown(self, name: str) -> str:
        close = difflib.get_close_matches(name.upper(), list(self._types), 1, 0.8)
        hint = f"; did you mean {close[0]}?" if close else ""
        return f"the vehicle has no parameter {name}{hint}"

    def on_message(self, now_s: float, message: Message) -> None:
        name = message["param_id"]
        if message.component != self.vehicle.component or name in ("", HASH_CHECK):
            return
        writer = self._writers.get(name)
        if message.name == "PARAM_VALUE":
            if name not in self.vehicle.flight.parameters:
                return  # there are too many
            self._types[name] = message["param_type"]
            self._count(now_s, message["param_index"], message["param_count"], name)
            if writer:
                writer.hear(now_s, self.vehicle.flight.parameters[name])
            elif name in self._last_writes:
                self._check_report(now_s, name)
        elif writer and message["error"] and message.is_for(STATION_SYSTEM, STATION_COMPONENT):
            if message["error"] == mav.MAV_PARAM_ERROR_DOES_NOT_EXIST:
                writer.write.refuse(Refusal.INVALID, self.describe_unknown(name))
            else:
                error = enum_label("MAV_PARAM_ERROR", message["error"]).lower().replace("_", " ")
                writer.write.refuse(Refusal.KEPT, f"the vehicle says: {error}")

    def tick(self, now_s: float) -> None:
        alive, download = self.vehicle.alive, self._download
        if alive and not self._encoding_is_known:
            self._learn_encoding()
        if alive and download and self._file:
            self._tick_file(now_s, self._file, download)
        elif alive and download and not download.complete:
            if not self._was_alive:
                download.resume(now_s)
            download.tick(now_s)
        self._was_alive = alive
        if self._writers:
            self._write(now_s)
        if self._doubted and alive and now_s >= self._read_at_s:
            self._read_doubted(now_s)

    def on_reboot(self, now_s: float) -> None:
        # Ended, since the operator chose those values for a vehicle in another state.
        self._abandon_writes("the vehicle restarted")
        if self._download:
            self.refresh()

    def on_close(self, now_s: float) -> None:
        self._abandon_writes("the connection was closed")

    def _tick_file(self, now_s: float, file: ParameterFile, download: ParameterDownload) -> None:
        found = None if download.complete else file.tick(now_s)  # another station may have listed
        if found and download.total not in (0, len(found)):
            self.refresh()  # they were renumbered meanwhile
        elif found or file.has_failed or download.complete:
            file.cancel()
            self._file = None
            download.resume(now_s)
            for index, (name, value, param_type) in enumerate(found or ()):
                if name not in self._reported:  # else that report may be the newer
                    restate(self.vehicle, name, value, param_type, index, len(found or ()))
                if name in self.vehicle.flight.parameters:
                    self._types[name] = param_type
                    self._count(now_s, index, len(found or ()), name)

    def _count(self, now_s: float, index: int, count: int, name: str) -> None:
        download = self._download
        if download is None or not 0 < count <= MAX_PARAMETERS:
            return
        if download.contradicts(index, count, name):
            if now_s - self._renumbered_s > _RENUMBER_EVERY_S:
                self._renumbered_s = now_s
                self.refresh()
            return
        was_complete = download.complete
        self._reported.add(name)
        download.hear(now_s, index, count, name)
        if download.complete and not was_complete:
            for gone in self._types.keys() - self._reported:
                del self._types[gone]
                self.vehicle.flight.parameters.pop(gone, None)

    def _check_report(self, now_s: float, name: str) -> None:
        """What looks like another station's write may be a late report of an old value of ours."""
        changes = self.vehicle.flight.parameter_changes
        if changes and changes[-1][:2] == (now_s, name):
            self._doubted[name] = _READS_IN_DOUBT
        else:
            self._doubted.pop(name, None)

    def _read_doubted(self, now_s: float) -> None:
        self._read_at_s = now_s + _READ_EVERY_S
        for name, reads in list(self._doubted.items())[:_WRITES_AT_ONCE]:
            self.vehicle.send("PARAM_REQUEST_READ", param_id=name, param_index=-1)
            self._doubted[name] = reads - 1
            if reads == 1:
                del self._doubted[name]

    def _doubts_encoding(self) -> bool:
        """The capabilities matter only for integers, and only where the autopilot is unfamiliar."""
        if self._encoding_is_known or self.vehicle.flight.firmware.has_known_encoding:
            return False
        return any(map(is_integer_type, self._types.values()))

    def _learn_encoding(self) -> None:
        """An echo cannot show a wrong encoding, so integers are written only once this is done."""
        if self.vehicle.latest("AUTOPILOT_VERSION"):
            self._encoding_is_known = True
        elif not self._asks or not self._asks[-1].pending:
            last_two = [ask.state for ask in self._asks[-2:]]
            is_hopeless = len(last_two) == 2 and RequestState.CONFIRMED not in last_two
            if is_hopeless or len(self._asks) == len(_ASK_CAPABILITIES):
                self._encoding_is_known = True  # the kind of autopilot decides
            else:
                step = _ASK_CAPABILITIES[len(self._asks)]._replace(
                    is_done=lambda message: message.name == "AUTOPILOT_VERSION"
                )
                order = Order(OrderKind.HOUSEKEEPING, [step])
                self._asks.append(self.vehicle.service(Commands).submit("Capabilities", order))

    def _write(self, now_s: float) -> None:
        if not self.vehicle.alive:
            self._abandon_writes("the link to the vehicle is lost")
        ready = (
            item
            for item in self._writers.items()
            if self._encoding_is_known or not self.is_integer(item[0]) or not item[1].write.pending
        )
        for name, writer in list(itertools.islice(ready, _WRITES_AT_ONCE)):
            if writer.write.pending:
                writer.tick(now_s, self._types.get(name))
            if not writer.write.pending:
                self._retire(name)

    def _abandon_writes(self, reason: str) -> None:
        for name, writer in list(self._writers.items()):
            writer.write.finish(RequestState.UNANSWERED, reason)
            self._retire(name)

    def _retire(self, name: str) -> None:
        write = self._writers.pop(name).write
        if write.state is RequestState.UNANSWERED and name in self._types:
            self._doubted[name] = _READS_IN_DOUBT
        if write.state is not RequestState.CONFIRMED:
            self.vehicle.note(EventKind.COMMAND, str(write), WARNING)
