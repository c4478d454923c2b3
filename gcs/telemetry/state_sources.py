"""Where a quantity may be found in a store, and the conversions that the formats share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gcs.telemetry.store import Rows, Store, Table
from onboard.geometry.arrays import Array, euler_from_quaternions

EARTH_RADIUS_M = 6_378_137.0


class Slice(NamedTuple):
    """The rows to convert, and where they came from."""

    store: Store
    table: Table
    rows: Rows

    def floats(self, field: str, length: int = 0) -> Array:
        """NaN if this generation of the message lacks the field. `length` is an array's."""
        if has_numbers(self.rows.data, field, length):
            return self.rows.data[field].astype(np.float64)
        return np.full((len(self.rows.t), length) if length else len(self.rows.t), np.nan)


def has_numbers(data: Array, field: str, length: int = 0) -> bool:
    """A log defines its own messages, so a familiar name may have any type and shape."""
    if field not in (data.dtype.names or ()):
        return False
    kind = data.dtype[field]
    return kind.base.kind in "biuf" and kind.shape == ((length,) if length else ())


Convert = Callable[[Slice], Sequence[Array | float] | Array]


class StateSource(NamedTuple):
    table: str
    fields: tuple[str, ...]  # those that it needs, and that are worth plotting
    convert: Convert  # gives three columns
    length: int = 0  # of its fields, if they are arrays

    def find(self, store: Store) -> Table | None:
        table = store.table(self.table)
        if table is None or not table.count:
            return None
        data = table.all_rows().data
        return table if all(has_numbers(data, f, self.length) for f in self.fields) else None


class StateSources(NamedTuple):
    """Of one format, each in order of preference."""

    attitude: list[StateSource]
    position: list[StateSource]
    velocity: list[StateSource]
    position_setpoint: list[StateSource]
    battery: list[StateSource]


def columns(table: str, fields: str, scale: float = 1.0) -> StateSource:
    """Three fields, named with spaces between, that only need scaling."""
    names = tuple(fields.split())
    return StateSource(table, names, lambda part: [part.floats(name) * scale for name in names])


def degrees(table: str, fields: str) -> StateSource:
    """Euler angles in degrees, whose yaw may run from 0 to 360."""
    names = tuple(fields.split())
    return StateSource(
        table, names, lambda part: [np.radians((part.floats(n) + 180) % 360 - 180) for n in names]
    )


def quaternion(table: str, fields: str) -> StateSource:
    """One array field or four scalars, w first."""
    names = tuple(fields.split())
    length = 4 if len(names) == 1 else 0

    def convert(part: Slice) -> Array:
        return euler_from_quaternions(np.column_stack([part.floats(n, length) for n in names])).T

    return StateSource(table, names, convert, length)


def upward(table: str, field: str, scale: float = 1.0, level: float = 0.0) -> StateSource:
    """A height or a rate of climb alone. `level` stands for north and east."""
    return StateSource(table, (field,), lambda part: [level, level, -scale * part.floats(field)])


def unless(values: Array, unknown: Array) -> Array:
    return np.where(unknown, np.nan, values)


@dataclass
class _Origin:
    searched: int = 0
    row: np.void | None = None


# Remembered, since a live table lets its first rows go and a long one is slow to search.
_origins: WeakKeyDictionary[Table, _Origin] = WeakKeyDictionary()


def first_row(table: Table, is_usable: Callable[[Array], Array]) -> np.void | None:
    """The first row that ever passed the test. A table is always asked the same question."""
    origin = _origins.setdefault(table, _Origin())
    count = table.count
    if origin.row is None and count > origin.searched:
        data = table.all_rows().data
        fresh = data[-(count - origin.searched + 16) :]  # the writer may have added a few since
        usable = is_usable(fresh)
        origin.searched = count
        if usable.any():
            origin.row = fresh[usable.argmax()].copy()
    return origin.row


def geodetic(
    table: str, fields: str, to_deg: float = 1.0, to_m: float = 1.0, sea_level: bool = False
) -> StateSource:
    """Latitude, longitude and height, relative to the first fix. Before it, the height alone."""
    lat, lon, height = fields.split()

    def has_fix(data: Array) -> Array:
        return ((data[lat] != 0) | (data[lon] != 0)) & np.isfinite(data[lat])

    def convert(part: Slice) -> list[Array | float]:
        origin = first_row(part.table, has_fix)
        down = -to_m * part.floats(height)
        if origin is None:
            return [0.0, 0.0, np.nan if sea_level else down]
        north_rad = np.radians((part.floats(lat) - origin[lat]) * to_deg)
        east_rad = np.radians(((part.floats(lon) - origin[lon]) * to_deg + 180) % 360 - 180)
        east_rad *= np.cos(np.radians(origin[lat] * to_deg))
        fixed = has_fix(part.rows.data)
        if sea_level:
            down = unless(down + to_m * origin[height], ~fixed)
        return [north_rad * fixed * EARTH_RADIUS_M, east_rad * fixed * EARTH_RADIUS_M, down]

    return StateSource(table, (lat, lon, height), convert)


def over_ground(table: str, speed: str, course_deg: str, vertical: str, down: float) -> StateSource:
    """Velocity from speed and course. `down` is the sign that makes `vertical` point down."""

    def convert(part: Slice) -> list[Array]:
        speed_mps, course = part.floats(speed), np.radians(part.floats(course_deg))
        return [
            speed_mps * np.cos(course),
            speed_mps * np.sin(course),
            down * part.floats(vertical),
        ]

    return StateSource(table, (speed, course_deg), convert)
