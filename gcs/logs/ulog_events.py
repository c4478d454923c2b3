"""A ULog's modes, arming, messages, commands and parameters."""

import json
import lzma
import re
import struct
from collections.abc import Callable

from pyulog.libevents_parse.parser import Parser

from gcs.logs.commands import finish_events, logged_answers
from gcs.logs.log import text_of
from gcs.logs.tables import changes, note_parameters, rows_with
from gcs.telemetry.events import EventDecoder
from gcs.telemetry.flight import Event, EventKind, Flight
from gcs.telemetry.store import Store
from onboard.protocol.parameter_values import shortest_float32

Messages = Callable[[str], list[tuple[float, bytes]]]  # times and payloads, by type letter

# By `nav_state`, spelt as the same modes are on a live link.
_MODES = {
    **dict(enumerate(("MANUAL", "ALTCTL", "POSCTL", "MISSION", "LOITER", "RTL"))),
    10: "ACRO",
    12: "DESCEND",
    13: "TERMINATION",
    14: "OFFBOARD",
    15: "STABILIZED",
    **dict(enumerate(("TAKEOFF", "LAND", "FOLLOW_TARGET", "PRECLAND", "ORBIT"), start=17)),
    22: "VTOL_TAKEOFF",
}
_ARMED = 2
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # meant for a terminal
_LEAST_SEVERE = 7
_MAX_METADATA_BYTES = 2**24


def add_events(flight: Flight, messages: Messages) -> None:
    decoder, store = EventDecoder(flight), flight.store
    if rows := rows_with(store, "vehicle_status", "nav_state arming_state"):
        states, armed = rows.data["nav_state"], rows.data["arming_state"] == _ARMED
        for row in changes(states, armed):
            decoder.mode(float(rows.t[row]), _MODES.get(states[row], f"MODE {states[row]}"))
            decoder.arming(float(rows.t[row]), bool(armed[row]))
    _parameters(decoder, messages)
    system, vehicle_type = (flight.parameters.get(name) for name in ("MAV_SYS_ID", "MAV_TYPE"))
    flight.system = system if isinstance(system, int) else 1
    flight.vehicle_type = vehicle_type if isinstance(vehicle_type, int) else 0

    events = _coded_events(store, messages)
    is_coded = bool(events)
    for letter, text_at in (("L", 9), ("C", 11)):
        for t_s, payload in messages(letter):
            text = _COLOUR.sub("", text_of(payload[text_at:]))
            if not (is_coded and text.endswith("\t")):  # PX4's mark for the twin of a coded event
                events.append(Event(t_s, EventKind.MESSAGE, text.strip(), int(chr(payload[0]))))
    answers = logged_answers(flight, "vehicle_command_ack", "command", "result")
    finish_events(flight, events, [], answers)


def _keyed(payload: bytes) -> tuple[str, str, bytes]:
    """Type, name and value."""
    kind, _, name = text_of(payload[1 : 1 + payload[0]]).partition(" ")
    return kind, name, payload[1 + payload[0] :]


def _parameters(decoder: EventDecoder, messages: Messages) -> None:
    times, names, values = [], [], []
    for t_s, payload in messages("P"):
        kind, name, raw = _keyed(payload)
        if len(raw) == 4 and kind in ("float", "int32_t"):
            (value,) = struct.unpack("<f" if kind == "float" else "<i", raw)
            times.append(t_s)
            names.append(name)
            values.append(shortest_float32(value) if kind == "float" else value)
    note_parameters(decoder, times, names, values)


def _coded_events(store: Store, messages: Messages) -> list[Event]:
    """PX4's numbered events, in the words of the table that the log itself carries."""
    rows = rows_with(store, "event", "id log_levels")
    if rows is None:
        return []
    parts = (_keyed(payload[1:]) for _, payload in messages("M"))
    packed = b"".join(value for _, name, value in parts if name == "metadata_events")
    events = []
    try:
        parser = Parser()
        parser.load_definitions(
            json.loads(lzma.LZMADecompressor().decompress(packed, _MAX_METADATA_BYTES))
        )
        parser.set_profile("dev")
        for t_s, row in zip(rows.t.tolist(), rows.data, strict=True):
            severity = int(row["log_levels"]) >> 4
            if severity <= _LEAST_SEVERE:
                event = parser.parse(int(row["id"]), row["arguments"].tobytes())
                if event is not None and event.group() == "default":
                    events.append(Event(t_s, EventKind.MESSAGE, event.message(), severity))
    except Exception:  # a damaged table fails in any way, and the plain texts then stand in
        return []
    return events
