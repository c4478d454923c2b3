"""A tlog's events and parameters. The narrator hears only the rows that can change anything."""

import numpy as np

from gcs.logs.parameter_reports import read_reports
from gcs.logs.tables import changes, merged, note_parameters
from gcs.telemetry.flight import Event, Flight
from gcs.telemetry.narration import Narrator, command_event
from gcs.telemetry.store import Rows
from onboard.geometry.arrays import Array
from onboard.protocol.dialect import mav
from onboard.protocol.tunnel import PayloadType

Heard = dict[str, Rows]  # one sender's rows, by message

# Stations send these by the hundred, and they do nothing to the flight.
_REQUESTS = frozenset(
    (
        mav.MAV_CMD_GET_HOME_POSITION,
        mav.MAV_CMD_GET_MESSAGE_INTERVAL,
        mav.MAV_CMD_SET_MESSAGE_INTERVAL,
        mav.MAV_CMD_REQUEST_MESSAGE,
        mav.MAV_CMD_REQUEST_PROTOCOL_VERSION,
        mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES,
        mav.MAV_CMD_REQUEST_CAMERA_INFORMATION,
    )
)
_ANSWER_S = 5.0


def narrate(
    flight: Flight, autopilot: int, components: dict[int, Heard], stations: list[Heard]
) -> None:
    narrator = Narrator(flight, autopilot)
    events: list[Event] = []
    for component, heard in components.items():
        _texts(narrator, component, heard)
        _descriptions(narrator, component, heard)
        events += flight.events  # set aside, as the narrator expects time to run one way
        flight.events.clear()
    heard = components.get(autopilot, {})
    _heartbeats(narrator, heard)
    if version := heard.get("AUTOPILOT_VERSION"):
        narrator.capabilities(int(version.data["capabilities"][-1]))
    # MAVProxy logs the parameters that it fetched over FTP as if this component had sent them.
    by_ftp = components.get(mav.MAV_COMP_ID_MISSIONPLANNER, {})
    if reports := [h["PARAM_VALUE"] for h in (by_ftp, heard) if "PARAM_VALUE" in h]:
        _parameters(narrator, merged(reports))
    events += _commands(flight.system, list(components.values()), stations)
    flight.events = sorted(flight.events + events, key=lambda event: event.t_s)


def _heartbeats(narrator: Narrator, heard: Heard) -> None:
    if "HEARTBEAT" in heard:
        t, data = heard["HEARTBEAT"]
        for row in changes(data.view(f"S{data.itemsize}")).tolist():
            custom_mode, vehicle_type, autopilot, base_mode, *_ = data.item(row)
            narrator.heartbeat(t.item(row), autopilot, vehicle_type, base_mode, custom_mode)


def _texts(narrator: Narrator, component: int, heard: Heard) -> None:
    if "STATUSTEXT" in heard:
        t, data = heard["STATUSTEXT"]
        for t_s, (severity, chunk, id_, index) in zip(t.tolist(), data.tolist(), strict=True):
            narrator.text(t_s, component, severity, chunk, id_, index)
        narrator.flush_texts()


def _descriptions(narrator: Narrator, component: int, heard: Heard) -> None:
    if "TUNNEL" in heard:
        t, data = heard["TUNNEL"]
        payloads, lengths = data["payload"], data["payload_length"]
        for row in np.flatnonzero(data["payload_type"] == PayloadType.PARAMETER_INFO):
            narrator.description(float(t[row]), component, payloads[row, : lengths[row]].tobytes())


def _parameters(narrator: Narrator, reports: Rows) -> None:
    note_parameters(narrator, reports.t, *read_reports(reports.data, narrator.bytewise))


def command_events(t: Array, commands: Array, results: Array) -> list[Event]:
    rows = zip(t.tolist(), commands.tolist(), results.tolist(), strict=True)
    return [command_event(*row) for row in rows if row[1] not in _REQUESTS]


def _commands(system: int, components: list[Heard], stations: list[Heard]) -> list[Event]:
    """Each answer, and the last try of each command that got none."""
    timeline: list[tuple[float, bool, int]] = []  # with whether it is an answer
    events: list[Event] = []
    for t, data in (heard["COMMAND_ACK"] for heard in components if "COMMAND_ACK" in heard):
        events += command_events(t, data["command"], data["result"])
        answered = zip(t.tolist(), data["command"].tolist(), strict=True)
        timeline += [(t_s, True, command) for t_s, command in answered]
    for name in ("COMMAND_LONG", "COMMAND_INT"):
        for t, data in (heard[name] for heard in stations if name in heard):
            ours = data["target_system"] == system
            sent = zip(t[ours].tolist(), data["command"][ours].tolist(), strict=True)
            timeline += [(t_s, False, command) for t_s, command in sent]
    next_s: dict[int, float] = {}
    for t_s, is_answer, command in sorted(timeline, reverse=True):
        is_followed = next_s.get(command, np.inf) - t_s < _ANSWER_S
        if not (is_answer or is_followed or command in _REQUESTS):
            events.append(command_event(t_s, command, None))
        next_s[command] = t_s
    return events
