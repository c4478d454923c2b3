"""A DataFlash log's vehicle, modes, arming, messages, commands and parameters."""

import re

import numpy as np

from gcs.logs.commands import finish_events, logged_answers
from gcs.logs.log import texts_of
from gcs.logs.tables import decoded, note_parameters, rows_with
from gcs.telemetry.events import EventDecoder
from gcs.telemetry.flight import ERROR, INFO, WARNING, Event, EventKind, Flight
from gcs.telemetry.store import Store
from onboard.protocol.dialect import mav
from onboard.protocol.parameter_values import shortest_float32

_VEHICLES = {
    "Copter": mav.MAV_TYPE_QUADROTOR,
    "Plane": mav.MAV_TYPE_FIXED_WING,
    "Rover": mav.MAV_TYPE_GROUND_ROVER,
    "Sub": mav.MAV_TYPE_SUBMARINE,
    "Tracker": mav.MAV_TYPE_ANTENNA_TRACKER,
}
_BANNER = re.compile(rf"(?:Ardu|APM:|Antenna)({'|'.join(_VEHICLES)})")
_LONGEST_TEXT = 1000
_ARMED, _DISARMED = 10, 11  # ids of EV
_ARMING_TEXTS = {"Arming motors": True, "Disarming motors": False}
_SUBSYSTEMS = (
    "main, radio, compass, optical flow, radio failsafe, battery failsafe, GPS failsafe, "
    "ground-station failsafe, fence failsafe, flight mode, GPS, crash check, flip, autotune, "
    "parachute, EKF check, EKF failsafe, barometer, CPU, ADS-B failsafe, terrain, navigation, "
    "terrain failsafe, primary EKF, thrust loss, sensor failsafe, leak failsafe, pilot input, "
    "vibration failsafe, internal error, dead-reckoning failsafe"
)
_SUBSYSTEM_NAMES = dict(enumerate(_SUBSYSTEMS.split(", "), start=1))


def add_events(flight: Flight) -> None:
    decoder, store = EventDecoder(flight), flight.store
    messages = _messages(store)
    banners = (found[1] for event in messages if (found := _BANNER.match(event.text)))
    decoder.identity(mav.MAV_AUTOPILOT_ARDUPILOTMEGA, _VEHICLES[next(banners, "Copter")], 0)
    _modes(decoder, store)
    _arming(decoder, store, messages)
    if rows := rows_with(store, "PARM", "Value", texts="Name"):
        values = decoded(rows.data["Value"], _parameter_value)
        note_parameters(decoder, rows.t.tolist(), texts_of(rows.data["Name"]), values)
    system = flight.parameters.get("MAV_SYSID", flight.parameters.get("SYSID_THISMAV"))
    flight.system = system if isinstance(system, int) else 1
    finish_events(
        flight, messages + _errors(store), [], logged_answers(flight, "MAVC", "Cmd", "Res")
    )


def _parameter_value(value: float) -> float:
    """The log keeps no types, so whole numbers are shown as integers."""
    return int(value) if abs(value) < 2**31 and value == int(value) else shortest_float32(value)


def _messages(store: Store) -> list[Event]:
    rows = rows_with(store, "MSG", texts="Message")
    if rows is None:
        return []
    is_chunked = rows_with(store, "MSG", "Seq") is not None
    chunks = rows.data["Seq"] if is_chunked else np.zeros(len(rows.t))
    events: list[Event] = []
    for t_s, text, chunk in zip(
        rows.t.tolist(), texts_of(rows.data["Message"]), chunks, strict=True
    ):
        if chunk and events and len(events[-1].text) < _LONGEST_TEXT:
            events[-1] = events[-1]._replace(text=events[-1].text + text)
        else:
            severity = WARNING if text.startswith(("PreArm:", "Arm:")) else INFO
            events.append(Event(t_s, EventKind.MESSAGE, text, severity))
    return events


def _modes(decoder: EventDecoder, store: Store) -> None:
    flight = decoder.flight
    rows = rows_with(store, "MODE", "ModeNum")
    modes: list[str] = []
    if rows:
        modes = [str(number) for number in rows.data["ModeNum"].tolist()]
    elif rows := rows_with(store, "MODE", "Mode"):
        modes = [str(number) for number in rows.data["Mode"].tolist()]
    elif rows := rows_with(store, "MODE", texts="Mode"):
        modes = texts_of(rows.data["Mode"])
    for t_s, mode in zip(rows.t.tolist() if rows else (), modes, strict=True):
        if mode.isdecimal():
            mode = flight.firmware.mode_name(int(mode), flight.vehicle_type)
        decoder.mode(t_s, mode.upper())


def _arming(decoder: EventDecoder, store: Store, messages: list[Event]) -> None:
    """Releases differ in which of three records they write."""
    states = [(m.t_s, _ARMING_TEXTS[m.text]) for m in messages if m.text in _ARMING_TEXTS]
    if rows := rows_with(store, "EV", "Id"):
        ids = zip(rows.t.tolist(), rows.data["Id"].tolist(), strict=True)
        states += [(t_s, id_ == _ARMED) for t_s, id_ in ids if id_ in (_ARMED, _DISARMED)]
    if rows := rows_with(store, "ARM", "ArmState"):
        states += zip(rows.t.tolist(), (rows.data["ArmState"] != 0).tolist(), strict=True)
    states.sort(key=lambda state: state[0])
    if states and states[0][0] > 0:  # only changes are logged, so it began the other way
        decoder.arming(0.0, not states[0][1])
    for state in states:
        decoder.arming(*state)


def _errors(store: Store) -> list[Event]:
    events = []
    if rows := rows_with(store, "ERR", "Subsys ECode"):
        for t_s, (subsystem, code) in zip(
            rows.t.tolist(), rows.data[["Subsys", "ECode"]].tolist(), strict=True
        ):
            name = _SUBSYSTEM_NAMES.get(subsystem, f"subsystem {subsystem}")
            text = f"Error: {name}, code {code}" if code else f"Error cleared: {name}"
            events.append(Event(t_s, EventKind.MESSAGE, text, ERROR if code else INFO))
    return events
