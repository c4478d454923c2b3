"""Joins the grid, the planner, the reactive method and the watch for movers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from onboard.avoidance.lidar import movers
from onboard.avoidance.lidar.generators import REACH_M
from onboard.avoidance.lidar.reactive import (
    Action,
    Limits,
    MotionCommand,
    ReactiveNavigator,
    Surroundings,
    safe_speed_mps,
)
from onboard.avoidance.lidar.route import PlannedRoute
from onboard.geometry.arrays import Array
from onboard.geometry.box import Box
from onboard.mapping.occupancy_grid import CELL_M, OccupancyGrid
from onboard.mapping.sweep import Sweep

_SAME_GOAL_M = 0.05
_EASING, _TURN_EASING = 0.07, 0.15  # of what is left to the wanted value, at each scan
_STALL_S = 45.0  # a full turn on the spot takes 24 s
_PROGRESS_M, _PROGRESS_CELLS = 0.25, 400


class PlanarState(NamedTuple):
    """The vehicle's place, heading and velocity, seen from above."""

    place_m: Array  # north and east
    yaw_rad: float
    velocity_mps: Array


class Navigator:
    """Map, global planner and reactive avoidance in one.

    Call `observe` with each sweep, and then `steer` while there is a goal.
    """

    def __init__(self, body_radius_m: float, margin_m: float) -> None:
        self.grid = OccupancyGrid()
        self.reactive = ReactiveNavigator(body_radius_m + margin_m)
        self.uses_planner = True
        self.fence: Box | None = None
        self.route: PlannedRoute | None = None
        self.failure: str | None = None  # why the goal cannot be reached
        self.movers: list[movers.MovingObstacle] = []
        self._body_radius_m = body_radius_m
        self._tracker = movers.ObstacleTracker()
        self._t_s = self._speed_mps = self._turn_rps = 0.0
        self._hits_m = np.zeros((0, 2))
        self._progress = (0.0, math.inf, 0)  # when it was last made; distance left; cells seen

    def warm_up(self) -> None:
        """Run every compiled loop once, on a grid of its own."""
        grid, here_m, ahead_m = OccupancyGrid(), np.zeros(2), np.array([1.0, 0.0])
        grid.add(Sweep(0.0, here_m, np.array([[2.0, 0.0]]), np.array([True])), 2.0)
        grid.was_open(np.zeros((1, 2)), 1)
        PlannedRoute(grid, ahead_m).aim(0.0, here_m, 0.5, None)
        self.reactive.step(
            Surroundings(*grid.around(here_m, 3.0)), ahead_m, False, Limits(1.0, 1.0)
        )

    def observe(self, sweep: Sweep) -> None:
        self._t_s, self._hits_m = sweep.t_s, sweep.hits_m
        self.grid.add(sweep, self._body_radius_m)
        self.movers = self._tracker.update(sweep, self.grid)

    def follow_jump(self, pivot_m: Array, by_m: Array, by_rad: float) -> None:
        self.grid.move(pivot_m, by_m, by_rad)
        self._tracker = movers.ObstacleTracker()
        self.clear_goal()

    def clear_goal(self) -> None:
        self.route = self.failure = None
        self._speed_mps = self._turn_rps = 0.0

    def steer(self, vehicle: PlanarState, goal_m: Array, limits: Limits) -> MotionCommand:
        """The motion is in north and east."""
        if self.route is None or math.dist(goal_m, self.route.goal_m) > _SAME_GOAL_M:
            self.route, self.failure = PlannedRoute(self.grid, goal_m), None
            self._progress = (self._t_s, math.inf, self.grid.discoveries)
        place_m, route = vehicle.place_m, self.route
        target_m: Array | None = goal_m
        if self.uses_planner:
            target_m = route.aim(self._t_s, place_m, self.reactive.radius_m, self.fence)
        self.failure = route.failure or self._stall(route, place_m)

        cos, sin = math.cos(vehicle.yaw_rad), math.sin(vehicle.yaw_rad)
        to_body = np.array([[cos, -sin], [sin, cos]])  # multiplies rows from the right
        around = Surroundings(
            *((points_m - place_m) @ to_body for points_m in self._around(place_m))
        )
        motion = MotionCommand(Action.BLOCKED)
        if target_m is not None:
            is_goal = math.dist(target_m, route.goal_m) <= _SAME_GOAL_M
            aim_m = ((goal_m if is_goal else target_m) - place_m) @ to_body
            motion = self.reactive.step(around, aim_m, is_goal, self._eased(limits))
        motion = replace(
            motion,
            velocity_mps=motion.velocity_mps @ to_body.T,
            trajectory_m=motion.trajectory_m @ to_body.T + place_m,
        )
        if self.movers:
            free_m = [
                around.free_along(d, self.reactive.radius_m) for d in movers.DIRECTIONS @ to_body
            ]
            motion = self._give_way(motion, vehicle, np.array(free_m), limits)
        self._speed_mps = math.hypot(*motion.velocity_mps)
        self._turn_rps += _TURN_EASING * (motion.turn_rps - self._turn_rps)
        return replace(motion, turn_rps=self._turn_rps)

    def _eased(self, limits: Limits) -> Limits:
        """The vehicle would overshoot a limit that it was sent to at once. Braking is not eased."""
        speed_mps = min(self._speed_mps, limits.speed_mps)
        return limits._replace(for_now_mps=speed_mps + _EASING * (limits.speed_mps - speed_mps))

    def _around(self, place_m: Array) -> tuple[Array, Array]:
        radius_m = self.reactive.radius_m
        reach_m = REACH_M + radius_m
        occupied_m, unseen_m = self.grid.around(place_m, reach_m)
        if self.fence is not None:  # it bounds the centre, so it stands a radius further out
            wall_m = self.fence.grown(radius_m + CELL_M).outline_near(place_m, reach_m, CELL_M)
            unseen_m = np.vstack([unseen_m, wall_m])
        return np.vstack([self._hits_m, occupied_m]), unseen_m

    def _stall(self, route: PlannedRoute, place_m: Array) -> str | None:
        """Progress is getting nearer than before, or seeing something new."""
        left_m = math.dist(place_m, route.goal_m)
        if route.points_m is not None:
            left_m = np.hypot(*np.diff(route.points_m, axis=0).T).sum()
        made_s, least_m, discoveries = self._progress
        if left_m < least_m - _PROGRESS_M or self.grid.discoveries > discoveries + _PROGRESS_CELLS:
            self._progress = (self._t_s, left_m, self.grid.discoveries)
        elif self._t_s - made_s > _STALL_S:
            return f"no progress in {_STALL_S:g} s"
        return None

    def _give_way(
        self, wanted: MotionCommand, vehicle: PlanarState, free_m: Array, limits: Limits
    ) -> MotionCommand:
        """`free_m` is the room along each of `movers.DIRECTIONS`."""
        speeds_mps = np.minimum([safe_speed_mps(m) for m in free_m], limits.speed_mps)
        fastest_mps = movers.DIRECTIONS * speeds_mps[:, None]
        options_mps = np.vstack([wanted.velocity_mps, np.zeros(2), fastest_mps, fastest_mps / 2])
        wanted_m = np.hypot(*np.diff(wanted.trajectory_m, axis=0).T).sum()
        room_m = np.concatenate([[wanted_m, 0.0], free_m, free_m])
        gaps_m = movers.gaps_m(self.movers, self._t_s, vehicle.place_m, options_mps, room_m)
        changes_mps = sum(
            np.hypot(*(options_mps - velocity_mps).T)
            for velocity_mps in (wanted.velocity_mps, 0.5 * vehicle.velocity_mps)
        )
        if movers.is_safe(gaps_m[0], self.reactive.radius_m):
            return wanted
        best = movers.best_escape(gaps_m, np.asarray(changes_mps), self.reactive.radius_m)
        if best == 0:
            return wanted
        end_m = vehicle.place_m + options_mps[best] * 1.0
        return MotionCommand(
            Action.GIVING_WAY, options_mps[best], 0.0, np.array([vehicle.place_m, end_m])
        )
