"""An occupancy grid that grows with the flight. Arrays are indexed by north, then east."""

import math

import numpy as np

from onboard.common.kernels import kernel
from onboard.common.ros_map import FREE, OCCUPIED, UNKNOWN, GridMap
from onboard.geometry.arrays import Array
from onboard.mapping.sweep import Sweep

CELL_M = 0.05
BLOCK = 64  # the grid grows by whole blocks of this many cells, aligned with the world's origin

_BORDER_M = 1.0  # left unseen all round, so that a planner can go round everything
_HIT, _MISS, _SUREST_HIT, _SUREST_MISS = 2, 1, 10, -4
_SURE_RANGE_M = 2.5  # nearer than this, one return is enough to occupy a cell
_MAX_CELLS = 4096**2  # a square of 200 m; past it, as when an estimate runs away, it starts again
_NEVER = -(2**30)


class OccupancyGrid:
    """A 2D map of free, occupied and unseen cells.

    `log_odds` is log-odds in whole steps: above 0 occupied, below 0 free, 0 never seen.
    """

    def __init__(self) -> None:
        self.log_odds: Array = np.zeros((0, 0), np.int8)
        self.seen_in: Array = np.zeros((0, 0), np.int32)  # the last sweep to see each cell
        self.corner = np.zeros(2, np.int64)  # in cells
        self.sweeps = 0
        self.discoveries = 0  # cells seen for the first time
        self._free_in: Array = np.zeros((0, 0), np.int32)
        self._trusted_from = 0

    def cell_of(self, places_m: Array) -> Array:
        return np.floor(places_m / CELL_M).astype(np.int64) - self.corner

    def add(self, sweep: Sweep, body_radius_m: float) -> None:
        """The vehicle's own place is free too, though the scanner cannot see all of it."""
        reach_m = np.abs(sweep.ends_m - sweep.origin_m).max(initial=body_radius_m) + _BORDER_M
        self._cover(sweep.origin_m - reach_m, sweep.origin_m + reach_m)
        self.sweeps += 1
        self.discoveries += _trace(
            self.log_odds,
            self.seen_in,
            self._free_in,
            self.sweeps,
            sweep.origin_m / CELL_M - self.corner,
            sweep.ends_m / CELL_M - self.corner,
            sweep.is_hit,
            body_radius_m / CELL_M,
        )

    def expire_free_space(self) -> None:
        """What has been free so far counts as unseen, as it must at another height."""
        self._trusted_from = self.sweeps + 1

    def around(self, place_m: Array, reach_m: float) -> tuple[Array, Array]:
        """The occupied cells near a place, and the unseen cells that border on free space."""
        row, column = self.cell_of(place_m)
        reach = int(reach_m / CELL_M) + 1
        cells = np.empty(((2 * reach + 1) ** 2, 2), np.int64)
        count = _edges(self.log_odds, self.seen_in, self._trusted_from, row, column, reach, cells)
        cells = cells[:count]
        is_occupied = self.log_odds[cells[:, 0], cells[:, 1]] > 0
        places_m = (cells + self.corner + 0.5) * CELL_M
        return places_m[is_occupied], places_m[~is_occupied]

    def was_open(self, places_m: Array, sweeps_ago: int) -> Array:
        """Whether beams lately passed all round each place. No standing wall is so."""
        result = np.ones(len(places_m), bool)
        _all_since(self._free_in, self.cell_of(places_m), self.sweeps - sweeps_ago, result)
        return result

    def move(self, pivot_m: Array, by_m: Array, by_rad: float) -> None:
        """Follow a jump of the pose estimate: turn about where the vehicle was, and shift."""
        if not self.log_odds.any():
            return
        cells = np.argwhere(self.log_odds)
        cos, sin = math.cos(by_rad), math.sin(by_rad)
        turn = np.array([[cos, sin], [-sin, cos]])
        places_m = ((cells + self.corner + 0.5) * CELL_M - pivot_m) @ turn + pivot_m + by_m
        log_odds, seen_in = self.log_odds[tuple(cells.T)], self.seen_in[tuple(cells.T)]
        self._clear()
        self._cover(places_m.min(axis=0) - _BORDER_M, places_m.max(axis=0) + _BORDER_M)
        order = np.argsort(log_odds)  # where two land in one cell, the occupied one stays
        landed = tuple(self.cell_of(places_m[order]).T)
        self.log_odds[landed], self.seen_in[landed] = log_odds[order], seen_in[order]

    def as_map(self) -> GridMap:
        cells = np.full(self.log_odds.shape, UNKNOWN, np.uint8)
        cells[self.log_odds < 0] = FREE
        cells[self.log_odds > 0] = OCCUPIED
        north_m, east_m = (self.corner * CELL_M).tolist()
        return GridMap(cells, CELL_M, (north_m, east_m))

    def _clear(self) -> None:
        self.log_odds, self.seen_in, self._free_in = (
            layer[:0, :0] for layer in (self.log_odds, self.seen_in, self._free_in)
        )

    def _cover(self, low_m: Array, high_m: Array) -> None:
        low = np.floor(low_m / (CELL_M * BLOCK)).astype(np.int64) * BLOCK
        high = np.ceil(high_m / (CELL_M * BLOCK)).astype(np.int64) * BLOCK
        span = np.maximum(high, self.corner + self.log_odds.shape) - np.minimum(low, self.corner)
        if not self.log_odds.size or span.prod(dtype=float) > _MAX_CELLS:
            self._clear()
            self.corner = low
        before = np.maximum(self.corner - low, 0)
        after = np.maximum(high - self.corner - self.log_odds.shape, 0)
        if before.any() or after.any():
            widths = np.column_stack([before, after])
            self.log_odds = np.pad(self.log_odds, widths)
            self.seen_in = np.pad(self.seen_in, widths, constant_values=_NEVER)
            self._free_in = np.pad(self._free_in, widths, constant_values=_NEVER)
            self.corner = self.corner - before


@kernel()
def _trace(
    log_odds: Array,
    seen_in: Array,
    free_in: Array,
    sweep: int,
    origin: Array,
    ends: Array,
    is_hit: Array,
    body_radius: float,
) -> int:
    """In cells. Each cell counts once a sweep, and a hit outweighs beams that graze its cell."""
    discoveries = 0
    for hit in range(len(ends)):
        row, column = int(ends[hit, 0]), int(ends[hit, 1])
        if is_hit[hit] and seen_in[row, column] != sweep:
            seen_in[row, column] = sweep
            value = log_odds[row, column]
            discoveries += value == 0
            range_m = math.hypot(ends[hit, 0] - origin[0], ends[hit, 1] - origin[1]) * CELL_M
            value = (max(value, 0) if range_m < _SURE_RANGE_M else value) + _HIT
            log_odds[row, column] = min(value, _SUREST_HIT) if value else 1
    for beam in range(len(ends)):
        down, across = ends[beam, 0] - origin[0], ends[beam, 1] - origin[1]
        steps = int(max(abs(down), abs(across))) + 1
        down, across = down / steps, across / steps
        for step in range(steps):
            row, column = int(origin[0] + step * down), int(origin[1] + step * across)
            if seen_in[row, column] != sweep:
                seen_in[row, column] = free_in[row, column] = sweep
                discoveries += log_odds[row, column] == 0
                value = log_odds[row, column] - _MISS
                log_odds[row, column] = max(value, _SUREST_MISS) if value else -1
    for row in range(int(origin[0] - body_radius), int(origin[0] + body_radius) + 1):
        for column in range(int(origin[1] - body_radius), int(origin[1] + body_radius) + 1):
            is_under = math.hypot(row + 0.5 - origin[0], column + 0.5 - origin[1]) < body_radius
            if is_under and seen_in[row, column] != sweep:
                seen_in[row, column] = sweep
                log_odds[row, column] = min(log_odds[row, column], -1)
    return discoveries


@kernel()
def _edges(
    log_odds: Array, seen_in: Array, trusted_from: int, row: int, column: int, reach: int,
    cells: Array,
) -> int:  # fmt: skip
    """Fills `cells` from its start, and returns how many there are."""
    count = 0
    for i in range(max(row - reach, 1), min(row + reach + 1, log_odds.shape[0] - 1)):
        for j in range(max(column - reach, 1), min(column + reach + 1, log_odds.shape[1] - 1)):
            is_edge = log_odds[i, j] > 0
            if not is_edge and seen_in[i, j] < trusted_from:
                for a, b in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                    is_edge |= log_odds[a, b] < 0 and seen_in[a, b] >= trusted_from
            if is_edge:
                cells[count, 0], cells[count, 1] = i, j
                count += 1
    return count


@kernel()
def _all_since(sweeps: Array, cells: Array, since: int, result: Array) -> None:
    for index in range(len(cells)):
        for i in range(cells[index, 0] - 2, cells[index, 0] + 3):
            for j in range(cells[index, 1] - 2, cells[index, 1] + 3):
                result[index] &= sweeps[i, j] >= since
