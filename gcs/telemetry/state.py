"""The vehicle's state in SI units and north, east, down, whatever format it came in."""

from bisect import bisect_right
from enum import Enum
from typing import NamedTuple

import numpy as np

from gcs.telemetry import state_dataflash, state_mavlink, state_ulog
from gcs.telemetry.flight import EventKind, Flight
from gcs.telemetry.state_sources import Slice, StateSource
from gcs.telemetry.store import Rows, Series, Table


class Quantity(Enum):
    """Each has three columns. Attitude and position are finite; elsewhere NaN means unknown."""

    ATTITUDE = "attitude"  # roll, pitch, yaw
    POSITION = "position"
    VELOCITY = "velocity"
    POSITION_SETPOINT = "position_setpoint"
    BATTERY = "battery"  # volts, amps, remaining fraction


class Reading(NamedTuple):
    t_s: float
    values: tuple[float, ...]


class VehicleStatus(NamedTuple):
    mode: str | None
    armed: bool | None
    heard_s: float | None  # when the vehicle itself last spoke


_UNITS = {
    Quantity.ATTITUDE: "rad",
    Quantity.POSITION: "m",
    Quantity.VELOCITY: "m/s",
    Quantity.POSITION_SETPOINT: "m",
    Quantity.BATTERY: "",
}
_FORMATS = (state_mavlink.SOURCES, state_dataflash.SOURCES, state_ulog.SOURCES)
_SOURCES: dict[Quantity, list[StateSource]] = {
    quantity: [source for sources in _FORMATS for source in getattr(sources, quantity.value)]
    for quantity in Quantity
}
_RADIO_TABLES = ("RADIO", "RADIO_STATUS")


def _choose(flight: Flight, quantity: Quantity) -> tuple[StateSource, Table] | None:
    for source in _SOURCES[quantity]:
        if table := source.find(flight.store):
            return source, table
    return None


def _convert(
    flight: Flight, quantity: Quantity, source: StateSource, table: Table, rows: Rows
) -> Series:
    values = np.empty((len(rows.t), 3))
    with np.errstate(all="ignore"):
        for axis, column in enumerate(source.convert(Slice(flight.store, table, rows))):
            values[:, axis] = column
    finite = np.isfinite(values)
    if finite.all():
        return Series(rows.t, values, _UNITS[quantity])
    if quantity in (Quantity.ATTITUDE, Quantity.POSITION):
        whole = finite.all(axis=1)
        return Series(rows.t[whole], values[whole], _UNITS[quantity])
    return Series(rows.t, np.where(finite, values, np.nan), _UNITS[quantity])


def history(
    flight: Flight, quantity: Quantity, from_s: float = -np.inf, to_s: float = np.inf
) -> Series:
    """`values` is n×3, and empty where the flight has no source for the quantity."""
    chosen = _choose(flight, quantity)
    if chosen is None:
        return Series(np.empty(0), np.empty((0, 3)), _UNITS[quantity])
    source, table = chosen
    return _convert(flight, quantity, source, table, table.rows(from_s, to_s))


def latest(flight: Flight, quantity: Quantity, at_s: float) -> Reading | None:
    """The last sample at or before `at_s`, however old. None if it holds nothing known."""
    chosen = _choose(flight, quantity)
    if chosen is None:
        return None
    source, table = chosen
    t, values, _ = _convert(flight, quantity, source, table, table.latest(at_s))
    return None if np.isnan(values).all() else Reading(float(t[0]), tuple(values[0].tolist()))


def first_pose_s(flight: Flight) -> float:
    """When attitude and position have both begun, as far as they begin soon after each other."""
    chosen = filter(None, (_choose(flight, q) for q in (Quantity.ATTITUDE, Quantity.POSITION)))
    starts_s = sorted(float(t_s) for _, table in chosen for t_s in table.all_rows().t[:1])
    return max((t_s for t_s in starts_s if t_s < starts_s[0] + 2.0), default=0.0)


def status(flight: Flight, at_s: float) -> VehicleStatus:
    mode: str | None = None
    armed: bool | None = None
    events = flight.events
    for index in reversed(range(bisect_right(events, at_s, key=lambda event: event.t_s))):
        event = events[index]
        if mode is None and event.kind is EventKind.MODE:
            mode = event.text
        elif armed is None and event.kind is EventKind.ARMING:
            armed = event.text == "Armed"
        if mode is not None and armed is not None:
            break
    return VehicleStatus(mode, armed, _last_heard_s(flight, at_s))


def _last_heard_s(flight: Flight, at_s: float) -> float | None:
    """A radio or a companion that keeps talking says nothing about the autopilot."""
    times = []
    for table in flight.store.tables():
        if "@" not in table.name and table.name not in _RADIO_TABLES:
            t = table.all_rows().t
            if end := t.searchsorted(at_s, "right"):
                times.append(t[end - 1])
    return float(max(times)) if times else None


def default_series(flight: Flight) -> list[list[str]]:
    """Groups of series, one group to a plot, that are worth showing when a flight first opens."""
    groups = []
    for quantity in (Quantity.ATTITUDE, Quantity.POSITION):
        if chosen := _choose(flight, quantity):
            source, table = chosen
            wanted = source.fields
            if wanted[0].lower() == "lat":  # degrees of latitude would flatten the height
                wanted = wanted[2:]
            elif quantity is Quantity.ATTITUDE and len(wanted) == 3:  # as heading would the tilt
                wanted = wanted[:2]
            fields = [field for field in table.fields() if field.partition("[")[0] in wanted]
            groups.append([f"{table.name}.{field}" for field in fields])
    return groups
