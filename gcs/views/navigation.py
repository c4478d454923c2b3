"""A vehicle's scan, grid, route and mission progress, as they were at any time."""

import math
from typing import NamedTuple

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.state import Quantity, latest
from gcs.telemetry.tunnel_frames import tunnel_frames
from onboard.common.errors import MavdeckError
from onboard.common.ros_map import MAX_CELLS, GridMap
from onboard.geometry.arrays import Array
from onboard.protocol.dialect import enum_label, mav
from onboard.protocol.payloads import navigation as wire

NEWER = "the vehicle's navigation data is of a newer version: upgrade Mavdeck"

_FRESH_S = 2.0
_SCAN_AGE_S = 0.15  # usual, when it arrives
_TILE_SPAN_S = 5.0  # from a tile's first chunk to its last
_ACTIONS = {
    "IDLE": "No goal",
    "LOOKING": "Turning to look",
    "ARRIVING": "Arriving",
    "GIVING_WAY": "Giving way to something that moves",
    "CHANGING_HEIGHT": "Changing height",
    "BLOCKED": "Blocked",
}
_SITUATIONS = {
    "LS1": "low safety, one side",
    "LS2": "low safety, both sides",
    "HSGR": "high safety, goal in region",
    "HSWR": "high safety, wide region",
    "HSNR": "high safety, narrow region",
}


class Navigation(NamedTuple):
    """Places are n×2, north and east."""

    words: str
    is_tight: bool = False
    goal_m: Array = np.zeros((0, 2))
    route_m: Array = np.zeros((0, 2))
    trajectory_m: Array = np.zeros((0, 2))


class MissionProgress(NamedTuple):
    item: int | None  # the index of the one being flown, or next to be
    words: str


def navigation_at(flight: Flight, at_s: float) -> Navigation | None:
    frames = tunnel_frames(flight.store, wire.STATUS_TYPE, at_s - _FRESH_S, at_s)
    if frames and frames[-1].version > wire.VERSION:
        return Navigation(NEWER, True)
    status = wire.decode(frames[-1].data, wire.NavigationStatus) if frames else None
    if status is None:
        return None
    words = _ACTIONS.get(status.action, status.action)
    if status.situation:
        words = f"{status.situation}: {_SITUATIONS.get(status.situation, '')} · {status.generator}"
    is_tight = status.situation.startswith("LS") or status.action in ("BLOCKED", "GIVING_WAY")
    places = map(wire.unpack_places, (status.goal, status.route, status.trajectory))
    return Navigation(words, is_tight, *places)


def scan_at(flight: Flight, at_s: float) -> Array | None:
    """The returns of the last OBSTACLE_DISTANCE, as n×3 in the world."""
    tables = [t for t in flight.store.tables() if t.name.partition("@")[0] == "OBSTACLE_DISTANCE"]
    t, rows = tables[0].latest(at_s) if tables else (np.zeros(0), np.zeros(0))
    if not len(t) or at_s - t[0] > _FRESH_S:
        return None
    position, attitude = (
        latest(flight, quantity, t[0] - _SCAN_AGE_S)
        for quantity in (Quantity.POSITION, Quantity.ATTITUDE)
    )
    if position is None or attitude is None:
        return None
    row = rows[0]
    centimetres = row["distances"]
    step_deg = float(row["increment_f"] or row["increment"])
    if not math.isfinite(step_deg + row["angle_offset"]):
        return None
    bearings_rad = np.radians(row["angle_offset"] + step_deg * np.arange(len(centimetres)))
    if row["frame"] == mav.MAV_FRAME_BODY_FRD:
        bearings_rad += attitude.values[2]
    rays = np.column_stack([np.cos(bearings_rad), np.sin(bearings_rad), 0 * bearings_rad])
    is_return = (centimetres >= row["min_distance"]) & (
        centimetres <= min(row["max_distance"], 0xFFFE)
    )
    return position.values + rays[is_return] * centimetres[is_return, None] / 100


def mission_progress(flight: Flight, at_s: float) -> MissionProgress | None:
    table = flight.store.table("MISSION_CURRENT")
    t, rows = table.latest(at_s) if table else (np.zeros(0), np.zeros(0))
    if not len(t) or at_s - t[0] > 2 * _FRESH_S:
        return None
    state, total = int(rows[0]["mission_state"]), int(rows[0]["total"])
    index = int(rows[0]["seq"]) - flight.firmware.has_home_item
    words = enum_label("MISSION_STATE", state).lower().replace("_", " ")
    if state in (mav.MISSION_STATE_ACTIVE, mav.MISSION_STATE_PAUSED):
        return MissionProgress(index, f"{words}, item {index + 1} of {total}")
    return MissionProgress(None, words) if state else MissionProgress(index, f"item {index + 1}")


class ReceivedGrid:
    """Gathers tiles as time goes on, and starts again when it goes back."""

    def __init__(self, flight: Flight) -> None:
        self.is_newer = False
        self._flight = flight
        self._tiles: dict[tuple[int, int], Array] = {}
        self._until_s = -math.inf
        self._boot_s = 0

    def update(self, at_s: float) -> bool:
        """Whether the grid has changed."""
        if is_changed := at_s < self._until_s:
            self._tiles, self._until_s, self._boot_s = {}, -math.inf, 0
        frames = tunnel_frames(
            self._flight.store, wire.TILE_TYPE, self._until_s - _TILE_SPAN_S, at_s
        )
        frames = [frame for frame in frames if frame.t_s > self._until_s]
        packed: dict[tuple[int, int], bytes] = {}
        for frame in frames:
            self._until_s = frame.t_s
            self.is_newer |= frame.version > wire.VERSION
            if frame.version <= wire.VERSION and (tile := wire.decode(frame.data, wire.Tile)):
                if tile.boot_s < self._boot_s - 1:
                    self._tiles, packed = {}, {}
                self._boot_s = tile.boot_s
                packed[tile.north, tile.east] = tile.cells
        for key, data in packed.items():
            if (cells := wire.unpack_cells(data)) is not None:
                self._tiles[key] = cells
        return is_changed or bool(packed)

    def as_map(self) -> GridMap:
        """Cut to what has been seen."""
        size, tiles = wire.TILE_CELLS, {k: v for k, v in self._tiles.items() if v.any()}
        if not tiles:
            raise MavdeckError(NEWER if self.is_newer else "the vehicle has sent no occupancy grid")
        keys = np.array(list(tiles))
        shape = (np.ptp(keys, axis=0) + 1) * size
        if shape.prod() > MAX_CELLS:
            raise MavdeckError(f"the grid is over the limit of {MAX_CELLS:,} cells")
        cells = np.zeros(shape, np.uint8)
        for (row, column), tile in zip(
            (keys - keys.min(axis=0)) * size, tiles.values(), strict=True
        ):
            cells[row : row + size, column : column + size] = tile
        rows, columns = np.flatnonzero(cells.any(axis=1)), np.flatnonzero(cells.any(axis=0))
        north_m, east_m = (keys.min(axis=0) * size + (rows[0], columns[0])) * wire.TILE_CELL_M
        seen = cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return GridMap(seen, wire.TILE_CELL_M, (float(north_m), float(east_m)))
