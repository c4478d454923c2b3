"""A MAVLink telemetry log, sorted into flights as the live station would have sorted it."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from gcs.logs import tlog_scan
from gcs.logs.clock import settle, start_date
from gcs.logs.log import Aliases, Log
from gcs.logs.progress import ProgressReporter
from gcs.logs.records import damage_warnings, gather
from gcs.logs.tables import Instance, add_instances, frozen_table, merged
from gcs.logs.tlog_events import Heard, add_events
from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Rows, Store, Table
from gcs.telemetry.table_names import instance_field, table_name
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.protocol.dialect import LAYOUTS, layout_named, mav
from onboard.protocol.framing import RADIO_SOURCE

MAX_VEHICLES = 64

_RADIO = {"RADIO", "RADIO_STATUS"}
_DATE_SAMPLES = 64
_USUAL_STATIONS = range(245, 256)

Sender = tuple[int, int]  # system, component


def has_frames(start: Array) -> bool:
    """Whether the start of a file holds MAVLink frames, and not just one by chance."""
    if tlog_scan.starts_in_order(start):
        return True
    records, sources, state = tlog_scan.scan(start, ProgressReporter())
    is_known = any(message_id in LAYOUTS for message_id, _, _ in sources)
    return is_known and (len(records) > 2 or not state["places"][0])


def read(buffer: Array, progress: ProgressReporter) -> Log:
    records, sources, state = tlog_scan.scan(buffer, progress.part(0.0, 0.5))
    samples = records["time"][:: len(records) // _DATE_SAMPLES + 1]
    unix_s = samples / 1e6
    if math.isnan(samples[0]) and np.isnan(records["time"]).all():
        raise MavdeckError("this is a raw MAVLink capture: it lacks the time stamps of a .tlog")
    clock = settle(records)

    counts: dict[str, int] = {}
    senders: defaultdict[Sender, Heard] = defaultdict(dict)
    layouts = [LAYOUTS.get(message_id) for message_id, _, _ in sources]
    dtypes = [layout.dtype if layout else None for layout in layouts]
    for group, rows in gather(buffer, records, dtypes, progress.part(0.5, 0.9)).items():
        (message_id, system, component), layout = sources[group], layouts[group]
        is_named = layout and message_id in mav.mavlink_map  # the counts are spelt as pymavlink's
        name = layout.name if layout and is_named else f"UNKNOWN_{message_id}"
        counts[name] = counts.get(name, 0) + len(rows.t)
        if layout:
            senders[system, component][layout.name] = rows

    warnings = damage_warnings(state, len(buffer))
    if refused := state["refused"].item():
        cause = "damaged, or sent with another definition of their message"
        warnings.append(f"Skipped frames that fail their checksum: {refused:,} ({cause}).")
    warnings += clock.warnings()
    if clock.strays:
        warnings.append(f"Frames with a wrong stamp, timed by their neighbours: {clock.strays:,}.")
    date = start_date(unix_s, samples)  # a view, which holds seconds by now
    del records, samples
    flights, aliases, event_readers = _flights(senders, progress.part(0.9, 1.0))
    return Log("tlog", clock.duration_s, counts, warnings, date, flights, aliases, event_readers)


def _size(heard: Heard) -> int:
    return sum(len(rows.t) for rows in heard.values())


def _autopilots(senders: dict[Sender, Heard]) -> dict[int, int]:
    """The autopilot's component for each vehicle, the most talkative vehicle first."""
    found: dict[int, int] = {}
    by_size = list(senders)
    if len(by_size) > 1:
        by_size.sort(key=lambda sender: -_size(senders[sender]))
    for system, component in by_size:
        heard = senders[system, component]
        if "HEARTBEAT" in heard:
            _, kind, autopilot, *_ = heard["HEARTBEAT"].data.item(-1)
            is_autopilot = autopilot != mav.MAV_AUTOPILOT_INVALID and kind != mav.MAV_TYPE_GCS
        else:  # the log may be cut before the first heartbeat
            is_autopilot = component == mav.MAV_COMP_ID_AUTOPILOT1 and system not in _USUAL_STATIONS
        is_first_choice = system not in found or component == mav.MAV_COMP_ID_AUTOPILOT1
        if is_autopilot and is_first_choice and (system, component) != RADIO_SOURCE:
            found[system] = component
    if len(found) > MAX_VEHICLES:
        raise MavdeckError(f"the log is over the limit of {MAX_VEHICLES} vehicles")
    # With no autopilot at all, show whatever is not a station or a radio as the vehicle.
    others = [s for s in by_size if s[0] not in _USUAL_STATIONS and s != RADIO_SOURCE]
    return found or dict(others[:1]) or {0: mav.MAV_COMP_ID_AUTOPILOT1}


def _flights(
    senders: dict[Sender, Heard], progress: ProgressReporter
) -> tuple[list[Flight], Aliases, list[Callable[[], None]]]:
    autopilots = _autopilots(senders)
    ground = {sender: heard for sender, heard in senders.items() if sender[0] not in autopilots}
    flights: list[Flight] = []
    event_readers: list[Callable[[], None]] = []
    main_aliases = Aliases()
    for system, autopilot in autopilots.items():
        flight, aliases = Flight(system), Aliases() if flights else main_aliases
        own = {sender: heard for sender, heard in senders.items() if sender[0] == system}
        _fill_store(flight.store, aliases, own | ground, (system, autopilot))
        components = {component: heard for (_, component), heard in own.items()}
        event_readers.append(
            partial(add_events, flight, autopilot, components, list(ground.values()))
        )
        flights.append(flight)
        progress(len(flights) / len(autopilots))
    return flights, main_aliases, event_readers


def _fill_store(
    store: Store, aliases: Aliases, senders: dict[Sender, Heard], autopilot: Sender
) -> None:
    """The first to want a name gets it. Another's tables also name its system: `@255:190`."""
    taken: set[tuple[str, int | None]] = set()
    from_others: defaultdict[str, list[Rows]] = defaultdict(list)
    for sender, heard in senders.items():
        for message, rows in heard.items():
            is_radio = sender[1] == RADIO_SOURCE[1] and message in _RADIO
            component = None if sender == autopilot or is_radio else sender[1]
            layout = layout_named(message)
            full_name = sender if (message, component) in taken else None
            taken.add((message, component))
            if field := instance_field(layout):
                name_of = partial(_name, message, component, full_name)
                add_instances(store, aliases, name_of, rows, layout.units, field)
            else:
                store.add(Table(_name(message, component, full_name, None), *rows, layout.units))
            if component is not None:
                from_others[message].append(rows)
    for message, parts in from_others.items():
        if (message, None) not in taken:  # COMMAND_LONG, say, which only stations send
            units = layout_named(message).units
            aliases.unlisted[message] = frozen_table(message, *merged(parts), units)


def _name(message: str, component: int | None, sender: Sender | None, instance: Instance) -> str:
    if sender is None:
        return table_name(message, instance, component)
    return f"{table_name(message, instance)}@{sender[0]}:{sender[1]}"
