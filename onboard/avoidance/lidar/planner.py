"""A* over the grid. Unseen space counts as open, and the route is mended as it comes into view."""

import math

import cv2
import numpy as np

from onboard.common.kernels import helper, kernel
from onboard.geometry.arrays import Array
from onboard.geometry.box import Box
from onboard.mapping.occupancy_grid import CELL_M, OccupancyGrid

STEP_M = 2 * CELL_M

_SLACK_M = 0.04  # more than the reactive method needs, so that it can fly every route
_ROOMY_M = 0.5  # beyond the margin; nearer than this a step costs more
_CROWDING_COST = 4.0
_NEAR_GOAL_STEPS = 4
_LOOK_AHEAD_STEPS, _LEAST_AHEAD_STEPS = 22, 4
_SHARES = np.linspace(0.1, 1.0, 16)[:, None, None]


class CostMap:
    """The room round each cell, at half the grid's resolution."""

    def __init__(
        self, grid: OccupancyGrid, radius_m: float, fence: Box | None, seen_from: int = 0
    ) -> None:
        """Obstacles that have not been seen since sweep `seen_from` are left out."""
        is_open = grid.log_odds <= 0
        if seen_from:
            is_open |= grid.seen_in < seen_from
        fine = cv2.distanceTransform(is_open.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
        fine = np.maximum(fine[::2], fine[1::2])
        self.room_m = np.minimum(np.maximum(fine[:, ::2], fine[:, 1::2]) * np.float32(CELL_M), 99)
        self._corner_m = grid.corner * CELL_M
        self._radius_m = radius_m
        if fence is not None:
            north_m, east_m = (
                corner_m + (np.arange(size) + 0.5) * STEP_M
                for corner_m, size in zip(self._corner_m, self.room_m.shape, strict=True)
            )
            inside_m = np.minimum.outer(
                np.minimum(north_m - fence.south_m, fence.north_m - north_m),
                np.minimum(east_m - fence.west_m, fence.east_m - east_m),
            )
            np.minimum(self.room_m, inside_m + radius_m + CELL_M, out=self.room_m)

    def room_at(self, places_m: Array) -> Array:
        cells = self._cell_of(places_m)
        return self.room_m[cells[..., 0], cells[..., 1]]

    def admits(self, place_m: Array) -> bool:
        return bool(self.room_at(place_m) >= self._radius_m)

    def route(self, start_m: Array, goal_m: Array) -> Array | None:
        """A goal beyond the grid is approached by the grid's nearest edge."""
        (row, column), (goal_row, goal_column) = self._cell_of(np.array([start_m, goal_m]))
        size, columns = self.room_m.size, self.room_m.shape[1]
        cost, parent = np.full(size, np.inf, np.float32), np.full(size, -1, np.int32)
        ends = (row, column, goal_row, goal_column)
        frontier = np.empty((8 * size, 2))  # once from each neighbour; little of it is ever touched
        is_done = np.zeros(size, bool)
        if not _search(self.room_m, self._radius_m, *ends, cost, parent, is_done, frontier):
            return None
        way = [goal_row * columns + goal_column]
        while parent[way[-1]] >= 0:
            way.append(parent[way[-1]])
        cells = np.column_stack(np.divmod(way[::-1], columns))
        return np.vstack([self._corner_m + (cells + 0.5) * STEP_M, goal_m])

    def cost_m(self, route_m: Array) -> float:
        """Infinite for a route that has become too narrow, away from its ends."""
        room_m = self.room_at(route_m[1:])
        if (room_m[_NEAR_GOAL_STEPS:-_NEAR_GOAL_STEPS] < self._radius_m + _SLACK_M).any():
            return math.inf
        crowding = np.maximum(1.0 - (room_m - self._radius_m) / _ROOMY_M, 0.0)
        return float(np.hypot(*np.diff(route_m, axis=0).T) @ (1.0 + _CROWDING_COST * crowding**2))

    def furthest_in_sight(self, place_m: Array, route_m: Array) -> int:
        """The index of the last near point to which the straight way is as roomy as the route."""
        ahead_m = route_m[:_LOOK_AHEAD_STEPS]
        needed_m = np.minimum.accumulate(self.room_at(np.vstack([place_m, ahead_m])))[1:]
        needed_m = np.minimum(needed_m, self._radius_m + 0.6 * _ROOMY_M) - 0.03
        straight_m = self.room_at(place_m + _SHARES * (ahead_m - place_m)).min(axis=0)
        least = min(_LEAST_AHEAD_STEPS, len(ahead_m) - 1)
        return int(np.flatnonzero(straight_m >= needed_m).max(initial=least))

    def _cell_of(self, places_m: Array) -> Array:
        cells = ((places_m - self._corner_m) / STEP_M).astype(np.int64)
        return np.minimum(np.maximum(cells, 0), np.array(self.room_m.shape) - 1)


@helper()
def _is_before(heap: Array, at: int, estimate: float, cell: float) -> bool:
    return heap[at, 0] < estimate or (heap[at, 0] == estimate and heap[at, 1] < cell)


@helper()
def _push(heap: Array, at: int, estimate: float, cell: float) -> None:
    """Into a binary heap, from its free row `at` upward. heapq is slow to compile."""
    while at and not _is_before(heap, (at - 1) // 2, estimate, cell):
        above = (at - 1) // 2
        heap[at, 0], heap[at, 1] = heap[above, 0], heap[above, 1]
        at = above
    heap[at, 0], heap[at, 1] = estimate, cell


@helper()
def _pop(heap: Array, remaining: int) -> int:
    cell, at = int(heap[0, 1]), 0
    while 2 * at + 1 < remaining:
        below = 2 * at + 1
        if below + 1 < remaining and _is_before(heap, below + 1, heap[below, 0], heap[below, 1]):
            below += 1
        heap[at, 0], heap[at, 1] = heap[below, 0], heap[below, 1]
        at = below
    _push(heap, at, heap[remaining, 0], heap[remaining, 1])
    return cell


@kernel()
def _search(
    room_m: Array, radius_m: float, row: int, column: int, goal_row: int, goal_column: int,
    cost: Array, parent: Array, is_done: Array, frontier: Array,
) -> bool:  # fmt: skip
    """Whether the goal was reached. `cost`, `parent` and `is_done` have an item for each cell."""
    rows, columns = room_m.shape
    start, goal = row * columns + column, goal_row * columns + goal_column
    cost[start] = 0.0
    frontier[0, 0], frontier[0, 1], waiting = 0.0, start, 1
    while waiting and not is_done[goal]:
        waiting -= 1
        cell = _pop(frontier, waiting)
        if is_done[cell]:
            continue
        is_done[cell] = True
        row, column = divmod(cell, columns)
        for i in range(max(row - 1, 0), min(row + 2, rows)):
            for j in range(max(column - 1, 0), min(column + 2, columns)):
                to_goal = math.hypot(i - goal_row, j - goal_column)
                needed_m = radius_m + (_SLACK_M if to_goal > _NEAR_GOAL_STEPS else 0.0)
                # From a place that is too tight, any step toward more room is allowed.
                if room_m[i, j] < needed_m and room_m[i, j] <= room_m[row, column]:
                    continue
                crowding = max(1.0 - (room_m[i, j] - radius_m) / _ROOMY_M, 0.0)
                length = math.sqrt(2.0) if i != row and j != column else 1.0
                total = cost[cell] + length * (1.0 + _CROWDING_COST * crowding**2)
                neighbour = i * columns + j
                if total < cost[neighbour] and not is_done[neighbour]:
                    cost[neighbour], parent[neighbour] = total, cell
                    _push(frontier, waiting, total + to_goal, float(neighbour))
                    waiting += 1
    return is_done[goal]
