"""A ULog's modes, arming, messages, commands and parameters."""

import re
import struct
from collections.abc import Callable

from gcs.logs.commands import finish_events, logged_answers
from gcs.logs.log import text_of
from gcs.logs.tables import changes, note_parameters, rows_with
from gcs.telemetry import component_metadata
from gcs.telemetry.coded_events import EventTable, RawEvent
from gcs.telemetry.events import EventDecoder
from gcs.telemetry.flight import Event, EventKind, Flight
from onboard.common.errors import MavdeckError
from onboard.protocol.parameter_values import shortest_float32

Messages = Callable[[str], list[tuple[float, bytes]]]  # times and payloads, by type letter

# By `nav_state`, spelt as the same modes are on a live link.
_MODES = {
    **dict(enumerate(("MANUAL", "ALTCTL", "POSCTL", "MISSION", "LOITER", "RTL"))),
    6: "POSITION_SLOW",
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

    events = _coded_events(flight, messages)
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


def _coded_events(flight: Flight, messages: Messages) -> list[Event]:
    """PX4's numbered events, in the words of the table that the log itself carries."""
    rows = rows_with(flight.store, "event", integers="id log_levels")
    if rows is None or "arguments" not in (rows.data.dtype.names or ()):
        return []
    parts = (_keyed(payload[1:]) for _, payload in messages("M"))
    packed = b"".join(value for _, name, value in parts if name == "metadata_events")
    coded = flight.coded_events
    try:
        coded.own_table = EventTable(component_metadata.text_of(packed))
    except MavdeckError:
        return []  # the plain texts stand in
    states = rows_with(flight.store, "vehicle_status", integers="nav_state")
    events = []
    for number, (t_s, row) in enumerate(zip(rows.t.tolist(), rows.data, strict=True)):
        severity = int(row["log_levels"]) >> 4 & 0xF  # the one meant for the log
        raw = RawEvent(
            int(row["id"]), int(t_s * 1000), number, severity, row["arguments"].tobytes()
        )
        state = None
        if states and len(states.t):
            state = int(states.data["nav_state"][max(states.t.searchsorted(t_s, "right") - 1, 0)])
        if told := coded.hear(raw, state if state in range(32) else None):
            events.append(Event(t_s, EventKind.MESSAGE, told.explained(told.text), severity))
    return events
