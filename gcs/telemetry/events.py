"""Events and parameters out of a vehicle's MAVLink messages, the same live and from a log."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from gcs.telemetry.coded_events import RawEvent
from gcs.telemetry.flight import WARNING, Event, EventKind, Flight
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.modes import identify
from onboard.protocol.parameter_values import decode_value, is_integer_type
from onboard.protocol.payloads import parameter_info
from onboard.protocol.payloads.kinds import MAVDECK_TYPES, require_readable
from onboard.protocol.tunnel import Joiner, PayloadType

HASH_CHECK = "_HASH_CHECK"  # PX4 lists it with its parameters, but it is none
# ArduPilot's running totals change by themselves, and would bury the changes that someone made.
_COUNTERS = frozenset(
    ("STAT_RUNTIME", "STAT_FLTTIME", "STAT_BOOTCNT", "STAT_FLTCNT", "STAT_DISTFLWN")
)
MAX_PARAMETERS = 20_000  # ArduCopter and PX4 have under 2,000
_MAX_DESCRIPTION_BYTES = 2048
_MAX_REFUSALS = 64
_CHUNK_BYTES = 50
_CHUNK_PATIENCE_S = 1.0
_TOGETHER_S = 0.2  # what was sent in one go arrives within this
_TWIN_MARK = "\t"  # PX4 ends a text with it where a coded event says the same
_MAX_TWINS, _MAX_MODES = 16, 255
_NOT_USER_SELECTABLE = 2  # of MAV_MODE_PROPERTY


@dataclass
class _Text:
    """A STATUSTEXT whose last chunk has yet to come."""

    id: int
    severity: int
    t_s: float
    chunks: dict[int, bytes]

    @property
    def ends_s(self) -> float:
        """Id 0 should mean that no more follows, but PX4 gives it to its first text of any size."""
        return self.t_s + (_CHUNK_PATIENCE_S if self.id else _TOGETHER_S)


def _are_twins(text: str, coded: str) -> bool:
    """They are worded apart, but begin alike. A text may have lost its first chunk."""
    return text.startswith("…") or text.split()[:1] == coded.split()[:1]


class EventDecoder:
    """Fills one flight's events, parameters and identity. `hear` is all that a live link needs."""

    def __init__(self, flight: Flight, autopilot_component: int = 1) -> None:
        self.flight = flight
        self.autopilot_component = autopilot_component
        self._capabilities = 0
        self._bytewise = flight.firmware.is_bytewise()
        self._integers: dict[str, tuple[bytes, int]] = {}
        self._is_full = False
        self._mode: str | None = None
        self._armed: bool | None = None
        self._texts: dict[int, _Text] = {}
        self._twins: list[Event] = []  # that wait for their coded event, which says more
        self._last_coded = Event(-math.inf, EventKind.MESSAGE, "")
        self._custom_mode = 0
        self._joiners: dict[int, Joiner] = {}
        self._is_readable: dict[tuple[int, int], bool] = {}

    @property
    def bytewise(self) -> bool:
        """How this vehicle carries integer parameters, as far as is known by now."""
        return self._bytewise

    def hear(self, t_s: float, message: Message) -> None:
        """Any message of the flight's system. Other components only add text and descriptions."""
        self.flush_texts(t_s)
        name, sender = message.name, message.component
        if name == "STATUSTEXT":
            chunk = message.payload[1 : 1 + _CHUNK_BYTES]  # a letter may straddle two chunks
            self.text(t_s, sender, message["severity"], chunk, message["id"], message["chunk_seq"])
        elif name == "TUNNEL":
            payload_type, chunk = message["payload_type"], message["payload"]
            if payload_type == PayloadType.PARAMETER_INFO:
                self.description(t_s, sender, chunk[: message["payload_length"]])
            elif message["payload_length"]:
                self.payload_version(t_s, payload_type, chunk[0])
        elif sender != self.autopilot_component:
            return
        elif name == "HEARTBEAT":
            fields = (message[f] for f in ("autopilot", "type", "base_mode", "custom_mode"))
            self.heartbeat(t_s, *fields)
        elif name == "PARAM_VALUE":
            self.parameter(t_s, message["param_id"], message["param_value"], message["param_type"])
        elif name == "AUTOPILOT_VERSION":
            self.capabilities(message["capabilities"])
        elif name == "EVENT":
            event = RawEvent(*(message[field] for field in RawEvent._fields))
            self.coded_event(t_s, event, self._custom_mode)
        elif name == "AVAILABLE_MODES":
            self.available_mode(message["custom_mode"], message["properties"], message["mode_name"])

    def heartbeat(
        self, t_s: float, autopilot: int, vehicle_type: int, base_mode: int, custom_mode: int
    ) -> None:
        self.identity(autopilot, vehicle_type, custom_mode)
        self._custom_mode = custom_mode
        self.mode(t_s, self.flight.mode_name(custom_mode))
        self.arming(t_s, bool(base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED))

    def identity(self, autopilot: int, vehicle_type: int, custom_mode: int) -> None:
        self.flight.autopilot = identify(autopilot, vehicle_type, custom_mode)
        self.flight.vehicle_type = vehicle_type
        self._choose_encoding()

    def capabilities(self, bits: int) -> None:
        self._capabilities = bits
        self._choose_encoding()

    def mode(self, t_s: float, name: str) -> None:
        if name != self._mode:
            self._mode = name
            self.flight.events.append(Event(t_s, EventKind.MODE, name))

    def available_mode(self, custom_mode: int, properties: int, name: str) -> None:
        """A mode that we know keeps its name, and no other may take that."""
        flight = self.flight
        known = flight.firmware.modes(flight.vehicle_type)
        name = re.sub(r"[\W_]+", "_", name).strip("_").upper()
        is_new = custom_mode not in known.values() and name not in known
        if name and is_new and len(flight.mode_names) < _MAX_MODES:
            flight.mode_names[custom_mode] = name
            selectable = {n: m for n, m in flight.selectable_modes.items() if m != custom_mode}
            if not properties & _NOT_USER_SELECTABLE:
                selectable[name] = custom_mode
            flight.selectable_modes = selectable

    def arming(self, t_s: float, armed: bool) -> None:
        if armed != self._armed:
            self._armed = armed
            self.flight.events.append(
                Event(t_s, EventKind.ARMING, "Armed" if armed else "Disarmed")
            )

    def parameter(self, t_s: float, name: str, raw: bytes, param_type: int) -> None:
        if name and name != HASH_CHECK and self._has_room(t_s, self.flight.parameters, name):
            if is_integer_type(param_type):
                self._integers[name] = (raw, param_type)
            self.parameter_value(t_s, name, decode_value(raw, param_type, self._bytewise))

    def parameter_value(self, t_s: float, name: str, value: float) -> None:
        if name in _COUNTERS:
            self.flight.parameters[name] = value
        else:
            self.flight.note_parameter(t_s, name, value)

    def _choose_encoding(self) -> None:
        """Values that came before the encoding was known were misread, and have not changed."""
        bytewise = self.flight.firmware.is_bytewise(self._capabilities)
        if bytewise != self._bytewise:
            self._bytewise = bytewise
            for name, (raw, param_type) in self._integers.items():
                self.flight.parameters[name] = decode_value(raw, param_type, bytewise)

    def text(
        self, t_s: float, sender: int, severity: int, chunk: bytes, id_: int = 0, index: int = 0
    ) -> None:
        """One STATUSTEXT. Those with the same id are chunks of one text."""
        self.flush_texts(t_s)
        chunk = chunk.partition(b"\0")[0]
        text = self._texts.get(sender)
        if text and (text.id != id_ or not (id_ or index)):
            self._end_text(sender)
        text = self._texts.setdefault(sender, _Text(id_, severity, t_s, {}))
        text.t_s = t_s
        text.chunks[index] = chunk
        if len(chunk) < _CHUNK_BYTES or chunk.endswith(_TWIN_MARK.encode()):
            self._end_text(sender)

    def coded_event(self, t_s: float, event: RawEvent, custom_mode: int) -> None:
        """One EVENT of the autopilot, which was then in that mode."""
        self.flush_texts(t_s)
        coded = self.flight.coded_events
        if (told := coded.hear(event, coded.table.mode_group(custom_mode))) is None:
            return
        words = told.text
        if twin := next((each for each in self._twins if _are_twins(each.text, words)), None):
            self._twins.remove(twin)
            if coded.table.is_stand_in and not twin.text.startswith("…"):
                words = twin.text
        self._last_coded = Event(t_s, EventKind.MESSAGE, told.explained(words), event.severity)
        self._tell(self._last_coded)

    def flush_texts(self, now_s: float = math.inf) -> None:
        """Give up waiting for the rest of a text, or for its coded event, where that is overdue."""
        if self._texts:
            for sender in [sender for sender, text in self._texts.items() if text.ends_s < now_s]:
                self._end_text(sender)
        while self._twins and (
            self._twins[0].t_s + _TOGETHER_S < now_s or len(self._twins) > _MAX_TWINS
        ):
            self._tell(self._twins.pop(0))

    def _end_text(self, sender: int) -> None:
        text = self._texts.pop(sender)
        chunks = (text.chunks.get(i, "…".encode()) for i in range(max(text.chunks) + 1))
        words = b"".join(chunks).decode(errors="replace")
        event, coded = (
            Event(text.t_s, EventKind.MESSAGE, words.strip(), text.severity),
            self._last_coded,
        )
        if not event.text:
            return
        if sender != self.autopilot_component or not words.endswith(_TWIN_MARK):
            self._tell(event)
        elif text.t_s - coded.t_s < _TOGETHER_S and _are_twins(event.text, coded.text):
            self._last_coded = coded._replace(t_s=-math.inf)
        else:
            self._twins.append(event)

    def _tell(self, event: Event) -> None:
        events = self.flight.events
        events.append(event._replace(t_s=max(event.t_s, events[-1].t_s)) if events else event)

    def description(self, t_s: float, sender: int, chunk: bytes) -> None:
        """One chunk of a PARAMETER_INFO tunnel frame."""
        joiner = self._joiners.setdefault(sender, Joiner())
        frame = joiner.add(t_s, PayloadType.PARAMETER_INFO, chunk)
        if frame is None or not self.payload_version(t_s, frame.payload_type, frame.version):
            return
        is_modest = len(frame.data) <= _MAX_DESCRIPTION_BYTES
        info = parameter_info.decode_info(frame.data) if is_modest else None
        if info and self._has_room(t_s, self.flight.parameter_info, info.name):
            self.flight.parameter_info[info.name] = info

    def payload_version(self, t_s: float, payload_type: int, version: int) -> bool:
        """Whether such a tunnel payload can be read. If not, the operator is told, once."""
        key = (payload_type, version)
        if payload_type not in MAVDECK_TYPES or key in self._is_readable:
            return self._is_readable.get(key, True)
        try:
            require_readable(payload_type, version)
        except MavdeckError as error:
            if len(self._is_readable) < _MAX_REFUSALS:
                self._is_readable[key] = False
                self.flight.events.append(Event(t_s, EventKind.LINK, str(error), WARNING))
            return False
        self._is_readable[key] = True
        return True

    def _has_room(self, t_s: float, names: Collection[str], name: str) -> bool:
        has_room = len(names) < MAX_PARAMETERS or name in names
        if not has_room and not self._is_full:
            self._is_full = True
            text = f"Over {MAX_PARAMETERS:,} parameters: further ones are recorded, but not shown"
            self.flight.events.append(Event(t_s, EventKind.LINK, text, WARNING))
        return has_room
