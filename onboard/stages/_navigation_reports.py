"""The navigator's scan, state and grid, cut down to about 1,000 B/s."""

import math
from collections.abc import Callable, Iterator

import cv2
import numpy as np

from onboard.agent.scan_message import obstacle_distance
from onboard.agent.stage import Output, Payload, Telemetry
from onboard.avoidance.lidar.navigator import Navigator
from onboard.avoidance.lidar.reactive import MotionCommand
from onboard.common.ros_map import FREE, OCCUPIED
from onboard.geometry.arrays import Array
from onboard.mapping.occupancy_grid import BLOCK, OccupancyGrid
from onboard.protocol.payloads import navigation as wire
from onboard.protocol.streams import Priority
from onboard.samples import ScanSample

_PERIOD_S, _TILE_PERIOD_S = 0.5, 0.25
_ROUTE_POINTS, _TRAJECTORY_POINTS = 32, 6
_REFRESH_TURN = 4  # every fourth tile is the one sent longest ago, which mends losses
_WORTH_SENDING = 4  # changed cells


class Reports:
    def __init__(self, frames_waiting: Callable[[int], int]) -> None:
        self._frames_waiting = frames_waiting
        self._reported_s = self._tile_s = -math.inf
        self._sent: dict[tuple[int, int], Array] = {}  # the oldest first
        self._changed: dict[tuple[int, int], int] = {}
        self._turn = 0

    def due(
        self, scan: ScanSample, navigator: Navigator, motion: MotionCommand
    ) -> Iterator[Output]:
        if scan.t_s - self._reported_s >= _PERIOD_S - 0.01:
            self._reported_s = scan.t_s
            yield Telemetry("OBSTACLE_DISTANCE", obstacle_distance(scan))
            status = wire.encode(_status(navigator, motion))
            yield Payload(wire.STATUS_TYPE, wire.VERSION, status, Priority.STATE)
            self._find_changes(navigator.grid)
        if scan.t_s - self._tile_s >= _TILE_PERIOD_S and not self._frames_waiting(wire.TILE_TYPE):
            self._tile_s = scan.t_s
            if key := self._next_tile():
                self._sent.pop(key, None)
                self._sent[key] = cells = _tile(navigator.grid, key)
                tile = wire.Tile(int(scan.t_s), *key, wire.pack_cells(cells))
                yield Payload(wire.TILE_TYPE, wire.VERSION, wire.encode(tile), replaces=False)

    def _find_changes(self, grid: OccupancyGrid) -> None:
        """Only tiles that a beam has touched lately can have changed."""
        rows, columns = (size // BLOCK for size in grid.log_odds.shape)
        probes = grid.seen_in[::4, ::4].reshape(rows, BLOCK // 4, columns, BLOCK // 4)
        touched = np.argwhere(probes.max(axis=(1, 3)) > grid.sweeps - 10) + grid.corner // BLOCK
        for north, east in touched.tolist():
            changes = np.count_nonzero(
                _tile(grid, (north, east)) != self._sent.get((north, east), 0)
            )
            if changes >= _WORTH_SENDING:
                self._changed[north, east] = int(changes)

    def _next_tile(self) -> tuple[int, int] | None:
        self._turn += 1
        if self._turn % _REFRESH_TURN == 0:
            return next(iter(self._sent), None)
        key = max(self._changed, key=self._changed.__getitem__, default=None)
        if key:
            del self._changed[key]
        return key


def _tile(grid: OccupancyGrid, key: tuple[int, int]) -> Array:
    """At half the resolution: occupied if any part is."""
    row, column = np.array(key) * BLOCK - grid.corner
    log_odds = grid.log_odds[row : row + BLOCK, column : column + BLOCK]
    if min(row, column) < 0 or not log_odds.size:
        log_odds = np.zeros((BLOCK, BLOCK), np.int8)
    states = np.uint8(FREE) * (log_odds < 0) + np.uint8(OCCUPIED) * (log_odds > 0)
    states = np.maximum(states[::2], states[1::2])
    return np.maximum(states[:, ::2], states[:, 1::2])


def _status(navigator: Navigator, motion: MotionCommand) -> wire.NavigationStatus:
    route = navigator.route
    if route is None:
        return wire.NavigationStatus(motion.action.name)
    corners_m = np.zeros((0, 2))
    if route.points_m is not None:
        corners_m = cv2.approxPolyDP(route.points_m.astype(np.float32), 0.1, False).reshape(-1, 2)
    return wire.NavigationStatus(
        motion.action.name,
        motion.generator or "",
        motion.situation.name if motion.situation else "",
        wire.pack_places(route.goal_m),
        wire.pack_places(_thinned(corners_m, _ROUTE_POINTS)),
        wire.pack_places(_thinned(motion.trajectory_m, _TRAJECTORY_POINTS)),
    )


def _thinned(places_m: Array, count: int) -> Array:
    kept = np.linspace(0, len(places_m) - 1, min(count, len(places_m)))
    return places_m[np.round(kept).astype(int)]
