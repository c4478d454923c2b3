"""Lippiello's corridor flight on the depth map of `closed-form`: to a goal, or on to a dead end."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from onboard.agent.stage import Finished, Notice, Output, Payload, Situation, Stage, StageContext
from onboard.avoidance.corridor import (
    Cruise,
    FreeWay,
    RecentPoints,
    distance_ahead_m,
    free_way,
    lateral_error,
)
from onboard.control.commander import Mode
from onboard.control.guidance import Goal, Guidance
from onboard.estimation.closed_form_fusion import DepthMap
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.rotations import clamp
from onboard.notices import Severity
from onboard.parameters import Parameter
from onboard.protocol.payloads.flow import VERSION, Clearances
from onboard.protocol.streams import Priority
from onboard.samples import ImuSample
from onboard.stages._flow_cruise import FASTEST, SLOWEST

SIDE_SAFE = Parameter("COR_SIDE_SAFE", 1.0, 0.3, 3, "m", "Steer away from a side nearer than this")
SLOW_SAFE = Parameter("COR_SLOW_SAFE", 0.8, 0.3, 3, "m", "Slow down for a side nearer than this")
SIDE_P = Parameter("COR_SIDE_P", 1.0, 0, 5, "m/s", "Sideways speed for each unit of lateral error")
SIDE_D = Parameter("COR_SIDE_D", 0.25, 0, 1, "1", "Damping of the sideways speed")
DRIVE = Parameter("COR_DRIVE", 2.0, 0.2, 5, "m/s²", "Driving force, over the mass")
BRAKE = Parameter("COR_BRAKE", 3.15, 0.2, 8, "m/s²", "Braking force where narrow, over the mass")
PREVIEW = Parameter("COR_PREVIEW", 0.9, 0.2, 3, "s", "How far ahead the sides are measured")

_PERIOD_S = 0.05
_REPORT_PERIOD_S = 0.2
_STALE_S = 0.6
_MIN_TRACKED = 15
_STOPPING_MPS2, _REACTION_S = 2.0, 0.35
_STAND_OFF_M = 0.3  # from the vehicle's edge, ahead
_SIDE_MARGIN_M = 0.08
_MAX_SIDEWAYS_MPS = 1.0
_SAME_COURSE_RAD = math.radians(10)  # a goal this near to the heading lies down the corridor
_NEAR_GOAL_M = 1.5
_STUCK_S, _STUCK_MPS = 3.0, 0.1


class Corridor(Stage):
    parameters = (FASTEST, SLOWEST, SIDE_SAFE, SLOW_SAFE, SIDE_P, SIDE_D, DRIVE, BRAKE, PREVIEW)
    inputs = (ImuSample, DepthMap)
    guides = routes = True

    def __init__(self, context: StageContext, options: Any) -> None:
        super().__init__(context, options)
        self._map = RecentPoints()
        self._obstacles_m = np.empty((0, 2))
        self._depth: DepthMap | None = None
        self._leg: tuple[Mode, Goal | None] | None = None
        self._course_rad = self._down_m = self._speed_mps = self._moved_s = 0.0
        self._guided_s = self._reported_s = -math.inf

    def arming_problem(self) -> str | None:
        return None if self._depth else "no depth map: corridor needs closed-form"

    def process(self, sample: ImuSample | DepthMap, situation: Situation) -> list[Output]:
        if isinstance(sample, DepthMap):
            self._take_depth(sample, situation.state)
            is_due = sample.t_s - self._reported_s >= _REPORT_PERIOD_S
            return [self._report(sample.t_s, situation.state)] if is_due else []
        if not self._guided_s + _PERIOD_S - 1e-6 <= sample.t_s < math.inf:
            return []
        self._guided_s = sample.t_s
        if situation.mode not in (Mode.AUTO, Mode.GOTO):
            self._leg = None
            return []
        if self._leg != (situation.mode, situation.goal):
            self._begin(sample.t_s, situation)
        return list(self._guide(sample.t_s, situation.state, situation.goal))

    def _take_depth(self, depth: DepthMap, state: NavState) -> None:
        before, self._depth = self._depth or depth, depth
        elapsed_s = depth.t_s - before.t_s
        way_m = float(np.linalg.norm(depth.position_world_m - before.position_world_m))
        moving_s = min(elapsed_s, way_m / self.context.parameters[SLOWEST])
        self._map.add(moving_s, depth.ids, depth.points_world_m)
        self._obstacles_m = self._map.obstacles(state.position_world_m[2])
        if self._leg is None:
            self._course_rad, self._speed_mps = rot.yaw_of(state.q_world_body), 0.0

    def _report(self, t_s: float, state: NavState) -> Payload:
        self._reported_s = t_s
        points_m = self._on_course(self._obstacles_m - state.position_world_m[:2])
        way, ahead_m = self._way(points_m, 1.0), self._ahead_m(points_m)
        clearances = Clearances(
            state.position_world_m, self._course_rad, way.left_m, way.right_m, way.reach_m, ahead_m
        )
        return Payload(Clearances.TYPE, VERSION, clearances.encode(), Priority.STATE)

    def _begin(self, t_s: float, situation: Situation) -> None:
        state, goal = situation.state, situation.goal
        self._leg, self._moved_s = (situation.mode, goal), t_s
        self._course_rad = rot.yaw_of(state.q_world_body)
        self._down_m = (goal or state).position_world_m[2]
        if goal is not None:
            north_m, east_m, _ = rot.subtract(goal.position_world_m, state.position_world_m)
            turn_rad = rot.wrap_angle(math.atan2(east_m, north_m) - self._course_rad)
            if abs(turn_rad) > _SAME_COURSE_RAD and math.hypot(north_m, east_m) > _STAND_OFF_M:
                self._course_rad += turn_rad
        self._speed_mps = max(self._on_course(np.array(state.velocity_world_mps[:2]))[0], 0.0)

    def _guide(self, t_s: float, state: NavState, goal: Goal | None) -> Iterator[Output]:
        to_goal_m = np.array((math.inf, 0.0))
        if goal is not None:
            to_goal_m = self._on_course(
                np.subtract(goal.position_world_m, state.position_world_m)[:2]
            )
        turn_rad = rot.wrap_angle(self._course_rad - rot.yaw_of(state.q_world_body))
        depth = self._depth
        is_blind = not depth or t_s - depth.t_s > _STALE_S or depth.tracked < _MIN_TRACKED
        forward_mps = right_mps = 0.0
        if abs(turn_rad) > _SAME_COURSE_RAD:
            self._moved_s, self._speed_mps = t_s, 0.0
        else:  # blind, it still steers by what it remembers while it stops
            points_m = self._on_course(self._obstacles_m - state.position_world_m[:2])
            forward_mps = self._cruise(points_m, 0.0 if is_blind else to_goal_m[0])
            right_mps = self._steer(points_m, to_goal_m, state)

        if abs(forward_mps) > _STUCK_MPS or abs(self._down_m - state.position_world_m[2]) > 0.3:
            self._moved_s = t_s
        if t_s - self._moved_s > _STUCK_S:
            self._leg = None
            yield from _give_up(is_blind, float(np.hypot(*to_goal_m)))
            return
        velocity_mps = rot.rotate(
            rot.from_euler(0, 0, self._course_rad), (forward_mps, right_mps, 0)
        )
        yield Guidance(t_s, velocity_mps, clamp(2.0 * turn_rad, -1.0, 1.0), down_m=self._down_m)

    def _cruise(self, points_m: Array, to_goal_m: float) -> float:
        values, radius_m = self.context.parameters, self.context.airframe.radius_m
        cruise = Cruise(*(values[p] for p in (FASTEST, SLOWEST, SLOW_SAFE, DRIVE, BRAKE)))
        way = self._way(points_m, 0.7)
        accel_mps2 = cruise.accel_mps2(self._speed_mps, min(way.left_m, way.right_m))
        room_m = min(self._ahead_m(points_m) - radius_m - _STAND_OFF_M, max(to_goal_m, 0.0))
        self._speed_mps = clamp(
            self._speed_mps + accel_mps2 * _PERIOD_S, 0.0, _stoppable_mps(room_m)
        )
        return self._speed_mps if to_goal_m > 0.0 else max(to_goal_m, -0.2)

    def _steer(self, points_m: Array, to_goal_m: Array, state: NavState) -> float:
        values, (along_m, aside_m) = self.context.parameters, to_goal_m.tolist()
        way = self._way(points_m, 1.0, along_m)
        error = lateral_error(way.left_m, way.right_m, values[SIDE_SAFE])
        right_mps = -values[SIDE_P] * error
        if error == 0.0 or along_m < _NEAR_GOAL_M:
            keep_m = self.context.airframe.radius_m + _STAND_OFF_M
            if way.left_m + way.right_m > 2.0 * keep_m:
                aside_m = clamp(aside_m, keep_m - way.left_m, way.right_m - keep_m)
                right_mps = aside_m * (1.5 if along_m < _NEAR_GOAL_M else self._speed_mps / along_m)
        right_mps -= values[SIDE_D] * self._on_course(np.array(state.velocity_world_mps[:2]))[1]
        return clamp(right_mps, -_MAX_SIDEWAYS_MPS, _MAX_SIDEWAYS_MPS)

    def _way(self, points_m: Array, share: float, farthest_m: float = math.inf) -> FreeWay:
        preview_m = 1.0 + self.context.parameters[PREVIEW] * self._speed_mps
        reach_m = min(share * preview_m - (1.0 - share), max(farthest_m, 0.3))
        return free_way(points_m, self.context.airframe.radius_m, reach_m)

    def _ahead_m(self, points_m: Array) -> float:
        return distance_ahead_m(points_m, self.context.airframe.radius_m + _SIDE_MARGIN_M)

    def _on_course(self, north_east: Array) -> Array:
        cos, sin = math.cos(self._course_rad), math.sin(self._course_rad)
        return north_east @ np.array(((cos, -sin), (sin, cos)))


def _stoppable_mps(room_m: float) -> float:
    lag_mps = _STOPPING_MPS2 * _REACTION_S
    return math.sqrt(lag_mps**2 + 2.0 * _STOPPING_MPS2 * max(room_m, 0.0)) - lag_mps


def _give_up(is_blind: bool, to_goal_m: float) -> list[Output]:
    if is_blind:
        return [Notice(Severity.ERROR, "Corridor: too little texture to go on"), Finished(False)]
    if to_goal_m == math.inf:
        return [Notice(Severity.INFO, "Corridor: reached its end"), Finished()]
    is_there = to_goal_m < _NEAR_GOAL_M
    text = f"Corridor: blocked {to_goal_m:.1f} m from the goal"
    return [Notice(Severity.NOTICE if is_there else Severity.ERROR, text), Finished(is_there)]


STAGE = Corridor
