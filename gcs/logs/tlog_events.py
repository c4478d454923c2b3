"""A tlog's events and parameters. The decoder hears only the rows that can change anything."""

from collections.abc import Callable
from contextlib import suppress
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np

from gcs.logs.commands import answers_in, finish_events
from gcs.logs.log import text_of
from gcs.logs.parameter_reports import read_reports
from gcs.logs.tables import changes, merged, note_parameters
from gcs.telemetry import component_metadata
from gcs.telemetry.coded_events import EventTable, RawEvent
from gcs.telemetry.component_metadata import Kind, cached_for, newest_cached
from gcs.telemetry.events import EventDecoder
from gcs.telemetry.flight import Event, Flight
from gcs.telemetry.order_words import Sent
from gcs.telemetry.store import Rows
from gcs.telemetry.table_names import RESTATING_COMPONENT
from onboard.common.errors import MavdeckError
from onboard.protocol import ftp
from onboard.protocol.tunnel import PayloadType

Heard = dict[str, Rows]  # one sender's rows, by message

_PARAMS = [f"param{number}" for number in range(1, 8)]
_COMMAND_FIELDS = {"COMMAND_LONG": _PARAMS, "COMMAND_INT": [*_PARAMS[:4], "x", "y", "z"]}


def add_events(
    flight: Flight, autopilot: int, components: dict[int, Heard], stations: list[Heard]
) -> None:
    decoder = EventDecoder(flight, autopilot)
    events: list[Event] = []
    # As MAVProxy logs the parameters that it fetched over FTP, and as we do.
    restated = components.get(RESTATING_COMPONENT, {})
    if "EVENT" in components.get(autopilot, {}):
        flight.coded_events.own_table = _event_table(flight, restated)
    for component, heard in components.items():
        _texts(decoder, component, heard)
        _payloads(decoder, component, heard)
        events += flight.events  # set aside, as the decoder expects time to run one way
        flight.events.clear()
    heard = components.get(autopilot, {})
    _heartbeats(decoder, heard)
    if version := heard.get("AUTOPILOT_VERSION"):
        decoder.capabilities(int(version.data["capabilities"][-1]))
    if reports := [h["PARAM_VALUE"] for h in (restated, heard) if "PARAM_VALUE" in h]:
        _parameters(decoder, merged(reports))
    acks = (heard["COMMAND_ACK"] for heard in components.values() if "COMMAND_ACK" in heard)
    answers = [answer for rows in acks for answer in answers_in(rows)]
    finish_events(flight, events, _sent(flight.system, stations), answers)


def _heartbeats(decoder: EventDecoder, heard: Heard) -> None:
    if "HEARTBEAT" in heard:
        t, data = heard["HEARTBEAT"]
        if modes := heard.get("AVAILABLE_MODES"):
            custom_mode, vehicle_type, autopilot, *_ = data.item(0)
            decoder.identity(autopilot, vehicle_type, custom_mode)
            for number, properties, *_, name in modes.data.tolist():
                decoder.available_mode(number, properties, text_of(name))
        for row in changes(data.view(f"S{data.itemsize}")).tolist():
            custom_mode, vehicle_type, autopilot, base_mode, *_ = data.item(row)
            decoder.heartbeat(t.item(row), autopilot, vehicle_type, base_mode, custom_mode)


def _event_table(flight: Flight, restated: Heard) -> EventTable | None:
    """The recording's own, or the cache's. An event keeps its number from version to version."""
    files: list[bytes] = []
    for payload in restated[ftp.MESSAGE].data["payload"] if ftp.MESSAGE in restated else ():
        packet = ftp.Packet.decode(payload.tobytes())
        files += [b""] * (not files or not packet.offset)
        files[-1] += packet.data
    for data in (*reversed(files), cached_for(flight, Kind.EVENTS), newest_cached(Kind.EVENTS)):
        with suppress(MavdeckError):
            if data:
                return EventTable(component_metadata.text_of(data))
    return None


def _texts(decoder: EventDecoder, component: int, heard: Heard) -> None:
    """With the autopilot's coded events, in the order of arrival."""
    calls: list[tuple[float, Callable[..., None], tuple[Any, ...]]] = []
    if "STATUSTEXT" in heard:
        t, data = heard["STATUSTEXT"]
        calls += zip(t.tolist(), repeat(decoder.text), ((component, *row) for row in data.tolist()))
    if "EVENT" in heard and component == decoder.autopilot_component:
        t, data = heard["EVENT"]
        fields = [data[name].tolist() for name in RawEvent._fields[:-1]]
        events = map(RawEvent, *fields, map(bytes, data["arguments"]))
        modes = [0] * len(t)
        if beats := heard.get("HEARTBEAT"):
            rows = np.maximum(np.searchsorted(beats.t, t, "right") - 1, 0)
            modes = beats.data["custom_mode"][rows].tolist()
        calls += zip(t.tolist(), repeat(decoder.coded_event), zip(events, modes, strict=True))
    for t_s, take, arguments in sorted(calls, key=itemgetter(0)):
        take(t_s, *arguments)
    decoder.flush_texts()


def _payloads(decoder: EventDecoder, component: int, heard: Heard) -> None:
    if "TUNNEL" in heard:
        t, data = heard["TUNNEL"]
        payloads, lengths = data["payload"], data["payload_length"]
        filled = np.flatnonzero(lengths)
        kinds = data["payload_type"][filled].astype(np.int64) << 8 | payloads[filled, 0]
        for row in np.sort(filled[np.unique(kinds, return_index=True)[1]]).tolist():
            decoder.payload_version(
                t.item(row), int(data["payload_type"][row]), int(payloads[row, 0])
            )
        for row in np.flatnonzero(data["payload_type"] == PayloadType.PARAMETER_INFO):
            decoder.description(float(t[row]), component, payloads[row, : lengths[row]].tobytes())


def _parameters(decoder: EventDecoder, reports: Rows) -> None:
    note_parameters(decoder, reports.t, *read_reports(reports.data, decoder.bytewise))


def _sent(system: int, stations: list[Heard]) -> list[Sent]:
    sent: list[Sent] = []
    for name, fields in _COMMAND_FIELDS.items():
        for t, data in (heard[name] for heard in stations if name in heard):
            ours = np.flatnonzero(data["target_system"] == system)
            params = zip(*(data[field][ours].tolist() for field in fields), strict=True)
            frames = data["frame"][ours].tolist() if name == "COMMAND_INT" else repeat(None)
            commands, targets = data["command"][ours], data["target_component"][ours]
            sent += map(Sent, t[ours].tolist(), commands.tolist(), params, frames, targets.tolist())
    return sent
