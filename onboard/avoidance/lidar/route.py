"""The way to one goal: planned, kept up to date, and given up when there is none."""

import math

import numpy as np

from onboard.avoidance.lidar.planner import CostMap
from onboard.geometry.arrays import Array
from onboard.geometry.box import Box
from onboard.mapping.occupancy_grid import OccupancyGrid

_REPLAN_S = 1.0
_PATIENCE_S = 8.0  # for a person in a doorway
_SETTING_OFF = 15  # steps of a route
_OTHER_WAY_M = 1.2
_TURNING_BACK_M = 2.5  # what another way must save, since turning is slow


class PlannedRoute:
    """The global planner's path to one goal."""

    def __init__(self, grid: OccupancyGrid, goal_m: Array) -> None:
        self.goal_m = goal_m
        self.points_m: Array | None = None  # from the vehicle on; None while there is no way
        self.failure: str | None = None
        self._grid = grid
        self._costs: CostMap | None = None
        self._first_sweep = grid.sweeps
        self._seen_from = 0
        self._planned_s = -math.inf
        self._blocked_s = math.inf

    def aim(self, t_s: float, place_m: Array, radius_m: float, fence: Box | None) -> Array | None:
        """The point to steer for, or None to wait."""
        if self.points_m is not None:
            passed = np.hypot(*(self.points_m[:_SETTING_OFF] - place_m).T).argmin()
            self.points_m = self.points_m[passed:]
        if self._costs is None or t_s - self._planned_s >= _REPLAN_S:
            self._planned_s = t_s
            self._costs = self._plan(place_m, radius_m, fence)
        if self.points_m is not None:
            self._blocked_s = math.inf
            return self.points_m[self._costs.furthest_in_sight(place_m, self.points_m)]
        self._blocked_s = min(self._blocked_s, t_s)
        if t_s - self._blocked_s > _PATIENCE_S:
            fits = self._costs.admits(self.goal_m)
            self.failure = "no way leads there" if fits else "it is too near an obstacle"
        return None

    def _plan(self, place_m: Array, radius_m: float, fence: Box | None) -> CostMap:
        costs = CostMap(self._grid, radius_m, fence, self._seen_from)
        new_m = costs.route(place_m, self.goal_m) if costs.admits(self.goal_m) else None
        if new_m is None and self._seen_from != self._first_sweep:
            # A door that was shut on an earlier flight may be open now: go and look.
            self._seen_from = self._first_sweep
            return self._plan(place_m, radius_m, fence)
        old_m = self.points_m
        if new_m is not None and old_m is not None and min(len(old_m), len(new_m)) > _SETTING_OFF:
            is_other_way = math.dist(old_m[_SETTING_OFF], new_m[_SETTING_OFF]) > _OTHER_WAY_M
            is_on_old = math.dist(old_m[0], place_m) < 0.5 * _OTHER_WAY_M
            saving_m = costs.cost_m(old_m) - costs.cost_m(new_m)
            if is_other_way and is_on_old and saving_m < _TURNING_BACK_M:
                return costs
        self.points_m = new_m
        return costs
