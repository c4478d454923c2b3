"""Finds what moves among the returns, and keeps out of its way.

Nearness Diagram takes each scan as a still world, so it would stop in a walker's path.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from onboard.geometry.arrays import Array
from onboard.mapping.occupancy_grid import OccupancyGrid
from onboard.mapping.sweep import Sweep

_OPEN_SWEEPS = 15
_BREAK_M = 0.2  # between the returns of two objects
_LEAST_RETURNS, _WIDEST_M = 4, 1.2
_MATCH_M = 0.5
_MEMORY_S, _HISTORY, _LEAST_HISTORY = 1.5, 8, 4
_SLOWEST_MPS = 0.12
_BERTH_M = 0.3
_TIMES_S = np.linspace(0.25, 4.5, 18)
_DANGER_WEIGHT = 8.0

_ANGLES_RAD = np.linspace(0, math.tau, 24, endpoint=False)
DIRECTIONS = np.column_stack([np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD)])


@dataclass
class MovingObstacle:
    """A tracked object, taken for a disc at constant velocity."""

    radius_m: float = 0.0
    velocity_mps: Array = field(default_factory=lambda: np.zeros(2))
    sightings: deque[tuple[float, Array]] = field(default_factory=lambda: deque(maxlen=_HISTORY))

    def place_at(self, t_s: float) -> Array:
        seen_s, place_m = self.sightings[-1]
        return place_m + self.velocity_mps * (t_s - seen_s)

    def note(self, t_s: float, place_m: Array, radius_m: float) -> None:
        self.sightings.append((t_s, place_m))
        self.radius_m = max(radius_m, 0.9 * self.radius_m)
        first_s, first_m = self.sightings[0]
        if len(self.sightings) >= _LEAST_HISTORY and t_s > first_s:
            self.velocity_mps = (place_m - first_m) / (t_s - first_s)


class ObstacleTracker:
    """Detects moving objects in each sweep, and associates them with their tracks."""

    def __init__(self) -> None:
        self._tracks: list[MovingObstacle] = []

    def update(self, sweep: Sweep, grid: OccupancyGrid) -> list[MovingObstacle]:
        """A mover is a small object that stands where beams passed a moment ago."""
        t_s, hits_m = sweep.t_s, sweep.hits_m
        self._tracks = [m for m in self._tracks if t_s - m.sightings[-1][0] < _MEMORY_S]
        is_new = grid.was_open(hits_m, _OPEN_SWEEPS)
        if is_new.sum() >= _LEAST_RETURNS:
            breaks = np.flatnonzero(np.hypot(*np.diff(hits_m, axis=0).T) > _BREAK_M) + 1
            for points_m, new in zip(
                np.split(hits_m, breaks), np.split(is_new, breaks), strict=True
            ):
                is_small = math.dist(points_m[0], points_m[-1]) < _WIDEST_M
                if new.sum() >= _LEAST_RETURNS:
                    self._note(t_s, points_m if is_small else points_m[new], sweep.origin_m)
        return [m for m in self._tracks if math.hypot(*m.velocity_mps) > _SLOWEST_MPS]

    def _note(self, t_s: float, points_m: Array, origin_m: Array) -> None:
        radius_m = min(math.dist(points_m[0], points_m[-1]), _WIDEST_M) / 2
        sight_m = points_m.mean(axis=0) - origin_m
        # The near side of a round body lies, on average, π/4 of its radius before the centre.
        centre_m = origin_m + sight_m * (1 + math.pi / 4 * radius_m / math.hypot(*sight_m))
        near = (m for m in self._tracks if math.dist(m.place_at(t_s), centre_m) < _MATCH_M)
        mover = next(near, None)
        if mover is None:
            self._tracks.append(mover := MovingObstacle())
        mover.note(t_s, centre_m, radius_m)


def gaps_m(
    movers: list[MovingObstacle], t_s: float, place_m: Array, velocities_mps: Array, free_m: Array
) -> Array:
    """For each velocity, flown for at most its free distance: how near a mover's side comes."""
    speeds_mps = np.maximum(np.hypot(*velocities_mps.T), 1e-9)
    flown_s = np.minimum(_TIMES_S, (free_m / speeds_mps)[:, None])
    ours_m = place_m + flown_s[:, :, None] * velocities_mps[:, None]
    gaps = [
        np.linalg.norm(m.place_at(t_s) + _TIMES_S[:, None] * m.velocity_mps - ours_m, axis=2).min(
            axis=1
        )
        - m.radius_m
        for m in movers
    ]
    return np.min(gaps, axis=0)


def is_safe(gap_m: float, radius_m: float) -> bool:
    return gap_m >= radius_m + _BERTH_M


def best_escape(gaps: Array, changes_mps: Array, radius_m: float) -> int:
    """The index of the safe velocity that changes least, or else of the least unsafe."""
    return int((changes_mps + _DANGER_WEIGHT * np.maximum(radius_m + _BERTH_M - gaps, 0)).argmin())
