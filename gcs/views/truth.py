"""Ground truth, where a simulator has put it on the link."""

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Series
from gcs.telemetry.table_names import table_name
from gcs.telemetry.tunnel_frames import tunnel_frames
from onboard.geometry.arrays import Array
from onboard.protocol.payloads import simulator_truth
from onboard.protocol.tunnel import PayloadType

_MOTION = table_name(simulator_truth.MOTION_MESSAGE, component=simulator_truth.COMPONENT)
_ROOM = table_name("TUNNEL", int(PayloadType.SIMULATED_ROOM), simulator_truth.COMPONENT)
_LATELY_S, _CARRIED_S = 5.0, 0.3


def _columns(flight: Flight, fields: tuple[str, ...], from_s: float, to_s: float) -> Series:
    table = flight.store.table(_MOTION)
    if table is None:
        return Series(np.empty(0), np.empty((0, 3)))
    t, data = table.rows(from_s, to_s)
    return Series(t, np.column_stack([data[field] for field in fields]), table.units[fields[0]])


def true_position(flight: Flight, from_s: float = -np.inf, to_s: float = np.inf) -> Series:
    return _columns(flight, ("x", "y", "z"), from_s, to_s)


def true_velocity(flight: Flight, from_s: float = -np.inf, to_s: float = np.inf) -> Series:
    """North, east, down."""
    return _columns(flight, ("vx", "vy", "vz"), from_s, to_s)


def true_position_at(flight: Flight, boot_s: float, heard_s: float) -> Array | None:
    """At a time on the vehicle's clock, from what had lately arrived at `heard_s`."""
    table = flight.store.table(_MOTION)
    if table is None or not len(rows := table.rows(heard_s - _LATELY_S, heard_s).data):
        return None
    ahead_s = boot_s - rows["time_usec"] / 1e6
    nearest = int(np.abs(ahead_s).argmin())
    motion = np.array([rows[field][nearest] for field in ("x", "y", "z", "vx", "vy", "vz")], float)
    if abs(ahead_s[nearest]) > _CARRIED_S or not np.isfinite(motion).all():
        return None
    return motion[:3] + motion[3:] * ahead_s[nearest]


class SimulatedRoom:
    """Gathers the room's frames as they arrive."""

    def __init__(self, flight: Flight) -> None:
        self.size_m: Array | None = None
        self._flight = flight
        self._parts: dict[int, Array] = {}
        self._read_to_s = -np.inf
        self._rows_read = 0

    def update(self) -> bool:
        """Whether more of the room is known than before."""
        table = self._flight.store.table(_ROOM)
        if table is None or table.count == self._rows_read:
            return False
        self._rows_read, known = table.count, len(self._parts)
        for frame in tunnel_frames(self._flight.store, PayloadType.SIMULATED_ROOM, self._read_to_s):
            self._read_to_s = frame.t_s
            is_known = frame.version == simulator_truth.ROOM_VERSION
            if is_known and (room := simulator_truth.decode_room(frame.data)):
                self.size_m, first, solids = room
                self._parts[first] = solids
        return len(self._parts) > known

    def outlines_m(self) -> Array:
        """The edges of the room and all in it: pairs of points, north, east, down."""
        if self.size_m is None:
            return np.empty((0, 3))
        north, east, height = self.size_m
        solids = np.vstack(
            [(north / 2, east / 2, north / 2, east / 2, 0, 0, 0), *self._parts.values()]
        )
        solids[:, 6] = np.minimum(solids[:, 6], height)
        return np.vstack([_edges(*solid) for solid in solids.tolist()])


def _edges(
    north: float, east: float, half_north: float, half_east: float, radius: float,
    bottom: float, top: float,
) -> Array:  # fmt: skip
    if radius:
        angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        ring = np.array([(1, 1), (1, -1), (-1, -1), (-1, 1)]) * (half_north, half_east)
    low, high = (
        np.column_stack([ring + np.array((north, east)), np.full(len(ring), -height)])
        for height in (bottom, top)
    )
    step = len(ring) // 4
    starts = np.vstack([low, high, low[::step]])
    ends = np.vstack([np.roll(low, 1, axis=0), np.roll(high, 1, axis=0), high[::step]])
    return np.stack([starts, ends], axis=1).reshape(-1, 3)
