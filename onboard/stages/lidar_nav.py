"""Flies the GOTO mode round obstacles, by laser scans."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from onboard.agent.stage import Finished, Notice, Output, Situation, Stage, StageContext
from onboard.avoidance.lidar.navigator import Navigator, PlanarState
from onboard.avoidance.lidar.reactive import (
    Action,
    Limits,
    MotionCommand,
    ReactiveNavigator,
    turn_toward,
)
from onboard.control import fence
from onboard.control.commander import Mode
from onboard.control.guidance import Goal, Guidance
from onboard.control.reference import SPEED
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.mapping.sweep import LAYER_M, flatten, is_readable
from onboard.notices import Severity
from onboard.parameters import Parameter
from onboard.samples import ScanSample
from onboard.stages._navigation_reports import Reports

MARGIN = Parameter(
    "AVD_MARGIN", 0.145, 0.05, 1, "m", "Room kept beyond the propellers' tips", ground_only=True
)
TURN_RATE = Parameter("AVD_TURN_RATE", 15, 5, 180, "deg/s", "Turn rate while navigating")
PLANNER = Parameter(
    "AVD_PLANNER", 1, 0, 1, "", "Plan over the grid", choices={0: "Reactive only", 1: "On"}
)

_FRESH_S = 0.45  # from a scan's time until its guidance lapses
_LEAST_RETURNS = 0.25  # of a scan's beams; fewer, and the scanner counts as blind
_AT_HEIGHT_M = 0.15
_AT_GOAL_M = 0.2
_NOTABLE_JUMP_M, _NOTABLE_JUMP_RAD = 0.05, 0.02
_UNMAPPED = (Mode.STANDBY, Mode.TAKEOFF, Mode.LAND, Mode.RIG)  # the plane sweeps through furniture


class LidarNav(Stage):
    parameters = (MARGIN, TURN_RATE, PLANNER, SPEED, *fence.ALL)
    inputs = (ScanSample,)
    routes = True

    def __init__(self, context: StageContext, options: Any) -> None:
        super().__init__(context, options)
        self.navigator = Navigator(context.airframe.radius_m, context.parameters[MARGIN])
        self._reports = Reports(context.frames_waiting)
        self._has_scans = False
        self._layer_down_m = math.inf
        self._jumps = (rot.ZERO, 0.0)
        self._counts: Counter[str] = Counter()

    def latency_s(self, sample: Any) -> float:
        return 0.01

    def warm_up(self) -> None:
        self._follow_margin()
        self.navigator.warm_up()

    def arming_problem(self) -> str | None:
        return None if self._has_scans else "no scans from the lidar"

    def process(self, sample: ScanSample, situation: Situation) -> Iterator[Output]:
        state, goal, navigator = situation.state, situation.goal, self.navigator
        if not is_readable(sample):
            self._has_scans = False
            return
        self._follow_margin()
        self._has_scans = bool(np.mean(sample.ranges_m > 0) >= _LEAST_RETURNS)
        is_fresh = self._has_scans and state.t_s - sample.t_s < _FRESH_S
        can_map = is_fresh and state.has_position and situation.mode not in _UNMAPPED
        if can_map:
            self._map(sample, state)
        motion = MotionCommand(Action.IDLE)
        if situation.mode is not Mode.GOTO or goal is None:
            navigator.clear_goal()
        elif can_map:  # else the last guidance lapses, and the commander stops the vehicle
            motion = self._steer(state, goal)
            yield from self._guidance(sample.t_s, motion, goal)
        yield from self._reports.due(sample, navigator, motion)

    def summary(self) -> dict[str, Any]:
        return {"steps": dict(sorted(self._counts.items()))}

    def _follow_margin(self) -> None:
        radius_m = self.context.airframe.radius_m + self.context.parameters[MARGIN]
        if radius_m != self.navigator.reactive.radius_m:
            self.navigator.reactive = ReactiveNavigator(radius_m)

    def _map(self, scan: ScanSample, state: NavState) -> None:
        jump_m = np.subtract(state.jumps_world_m, self._jumps[0])[:2]
        jump_rad = state.jumps_yaw_rad - self._jumps[1]
        if math.hypot(*jump_m) > _NOTABLE_JUMP_M or abs(jump_rad) > _NOTABLE_JUMP_RAD:
            self._jumps = (state.jumps_world_m, state.jumps_yaw_rad)
            self.navigator.follow_jump(state.position_world_m[:2] - jump_m, jump_m, jump_rad)
        if abs(state.position_world_m[2] - self._layer_down_m) > LAYER_M:
            self._layer_down_m = state.position_world_m[2]
            self.navigator.grid.expire_free_space()
        age_s = state.t_s - scan.t_s
        position_m = rot.add(state.position_world_m, state.velocity_world_mps, -age_s)
        q_world_body = rot.integrate(state.q_world_body, state.rate_body_rps, -age_s)
        self.navigator.observe(flatten(scan, position_m, q_world_body))

    def _steer(self, state: NavState, goal: Goal) -> MotionCommand:
        values, navigator = self.context.parameters, self.navigator
        limits = Limits(min(values[SPEED], goal.speed_mps), math.radians(values[TURN_RATE]))
        if abs(goal.position_world_m[2] - state.position_world_m[2]) > _AT_HEIGHT_M:
            navigator.clear_goal()
            return MotionCommand(
                Action.CHANGING_HEIGHT
            )  # first, since the scanner sees only one plane
        navigator.uses_planner, navigator.fence = bool(values[PLANNER]), fence.steering_box(values)
        place_m, goal_m = np.array(state.position_world_m[:2]), np.array(goal.position_world_m[:2])
        yaw_rad = rot.yaw_of(state.q_world_body)
        vehicle = PlanarState(place_m, yaw_rad, np.array(state.velocity_world_mps[:2]))
        motion = navigator.steer(vehicle, goal_m, limits)
        if goal.yaw_rad is not None and math.dist(place_m, goal_m) < _AT_GOAL_M:
            motion.turn_rps = turn_toward(rot.wrap_angle(goal.yaw_rad - yaw_rad), limits)
        self._counts.update([motion.generator or motion.action.name.lower()])
        self._counts.update([motion.situation.name] if motion.situation else [])
        return motion

    def _guidance(self, t_s: float, motion: MotionCommand, goal: Goal) -> Iterator[Output]:
        north_m, east_m, down_m = goal.position_world_m
        if failure := self.navigator.failure:
            self.navigator.clear_goal()
            place = f"{north_m:.1f} N, {east_m:.1f} E"
            yield Notice(Severity.WARNING, f"Goal at {place} is unreachable: {failure}. Holding")
            yield Finished(succeeded=False)
            return
        north_mps, east_mps = motion.velocity_mps.tolist()
        velocity_mps = (north_mps, east_mps, 0.0)
        yield Guidance(t_s, velocity_mps, motion.turn_rps, down_m=down_m, valid_s=_FRESH_S)


STAGE = LidarNav
