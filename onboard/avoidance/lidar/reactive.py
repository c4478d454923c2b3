"""One step of reactive navigation: Nearness Diagram in each generator's space, and the best wins.

Everything is in the vehicle's level frame: forward and right.
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from onboard.avoidance.lidar import nearness
from onboard.avoidance.lidar.clearance import free_along, least_distance
from onboard.avoidance.lidar.generators import (
    DESIGN_SPEED_MPS,
    DESIGNS,
    REACH_M,
    STEP_M,
    TrajectoryGenerator,
)
from onboard.avoidance.lidar.nearness import NdSituation
from onboard.geometry.arrays import Array

_BRAKING_S = 1.3  # the free distance is never flown in less
_LEAST_MOVE_M = 0.1
_COMFORT_M = 0.35  # beyond the margin; nearer than this the vehicle slows
_SLOWEST_SHARE = 0.4
_APPROACH_M, _APPROACH_GAIN = 0.7, 0.9
_BEHIND_RAD = math.radians(110)
_TURN_GAIN = 1.2
# A candidate's cost is in seconds.
_REMAINING_WEIGHT, _CROWDING_S, _TURNING_S_PER_RAD, _SWITCHING_S = 1.6, 3.0, 1.0, 0.15
_HERE = np.zeros((1, 2))


class Action(Enum):
    """What the navigator is doing, for the operator."""

    IDLE = auto()
    FOLLOWING = auto()  # a generator's trajectory
    LOOKING = auto()  # turning on the spot
    ARRIVING = auto()
    GIVING_WAY = auto()
    CHANGING_HEIGHT = auto()
    BLOCKED = auto()


class Limits(NamedTuple):
    """The speed and the rate of turn that a command may have."""

    speed_mps: float
    turn_rps: float
    for_now_mps: float = math.inf  # while it gathers speed


class Surroundings(NamedTuple):
    """Obstacle points and the edge of unseen space, about the vehicle."""

    obstacles_m: Array  # n×2
    unseen_m: Array  # the edge of what has been seen

    def free_along(self, direction: Array, radius_m: float) -> float:
        return min(free_along(points_m, direction, radius_m) for points_m in self)


@dataclass
class MotionCommand:
    """A velocity and a rate of turn, with the trajectory and the reasons behind them."""

    action: Action
    velocity_mps: Array = field(default_factory=lambda: np.zeros(2))
    turn_rps: float = 0.0
    trajectory_m: Array = field(default_factory=lambda: np.zeros((0, 2)))
    generator: str | None = None
    situation: NdSituation | None = None


class _Candidate(NamedTuple):
    """One generator's best path, with its cost."""

    cost_s: float
    generator: TrajectoryGenerator
    choice: nearness.Choice
    free_m: float
    steps: int  # as far as it is worth following


def turn_toward(bearing_rad: float, limits: Limits) -> float:
    return min(max(_TURN_GAIN * bearing_rad, -limits.turn_rps), limits.turn_rps)


def safe_speed_mps(free_m: float) -> float:
    """Slow enough to stop in the distance, with the controller's lag and gentle braking."""
    return min(free_m / _BRAKING_S, math.sqrt(0.5 * free_m))


class ReactiveNavigator:
    """The local planner: from the surroundings and a target to a command."""

    def __init__(self, radius_m: float) -> None:
        """`radius_m` includes the safety margin."""
        self.radius_m = radius_m
        self.generators = [TrajectoryGenerator(name, radius_m) for name in DESIGNS]
        self._last: TrajectoryGenerator | None = None
        self._looking = 0.0  # the side to which the vehicle is turning on the spot

    def step(
        self, around: Surroundings, target_m: Array, is_goal: bool, limits: Limits
    ) -> MotionCommand:
        """The vehicle stops at a target that `is_goal`, and flies through any other."""
        distance_m = math.hypot(*target_m)
        gap_m = least_distance(around.obstacles_m, _HERE) - self.radius_m
        share = _SLOWEST_SHARE + (1 - _SLOWEST_SHARE) * min(max(gap_m / _COMFORT_M, 0.0), 1.0)
        speed_mps = min(limits.speed_mps * share, limits.for_now_mps)
        if is_goal:
            speed_mps = min(speed_mps, _APPROACH_GAIN * distance_m, math.sqrt(0.5 * distance_m))
        direction = target_m / max(distance_m, 1e-9)
        if is_goal and distance_m < _APPROACH_M:
            free_m = around.free_along(direction, self.radius_m)
            if free_m >= 0.7 * distance_m:
                velocity_mps = direction * min(speed_mps, safe_speed_mps(free_m))
                return MotionCommand(
                    Action.ARRIVING, velocity_mps, 0.0, np.array([(0, 0), target_m])
                )

        bearing_rad = math.atan2(target_m[1], target_m[0])
        if abs(bearing_rad) > _BEHIND_RAD:
            self._looking = self._looking or math.copysign(1.0, bearing_rad)
            return MotionCommand(Action.LOOKING, turn_rps=self._looking * limits.turn_rps)
        self._looking = 0.0
        unseen_at_m = free_along(around.unseen_m, direction, self.radius_m)
        is_blind = unseen_at_m < min(
            2 * _LEAST_MOVE_M, free_along(around.obstacles_m, direction, self.radius_m)
        )
        if is_blind and abs(bearing_rad) > math.radians(20):
            return MotionCommand(Action.LOOKING, turn_rps=turn_toward(bearing_rad, limits))

        target_m = direction * min(distance_m, 0.9 * REACH_M)
        candidates = [self._weigh(generator, around, target_m) for generator in self.generators]
        best = min(candidates, key=lambda candidate: candidate.cost_s)
        if math.isinf(best.cost_s):
            return MotionCommand(Action.BLOCKED, turn_rps=turn_toward(bearing_rad, limits))
        self._last = best.generator
        return _follow(best, Limits(min(speed_mps, safe_speed_mps(best.free_m)), limits.turn_rps))

    def _weigh(
        self, generator: TrajectoryGenerator, around: Surroundings, target_m: Array
    ) -> _Candidate:
        obstacles_m = generator.free_m(around.obstacles_m)
        free_m = np.minimum(obstacles_m, generator.free_m(around.unseen_m))
        choice = nearness.choose(free_m, obstacles_m, *generator.nearest(target_m))
        sector = choice.sector
        if free_m[sector] < _LEAST_MOVE_M:
            return _Candidate(math.inf, generator, choice, 0.0, 0)
        # The time along the path to where it is best left, and an estimate of the rest.
        steps = slice(round(_LEAST_MOVE_M / STEP_M), round(free_m[sector] / STEP_M) + 1)
        path_m = generator.paths_m[sector]
        rest_m = np.hypot(*(target_m - path_m[steps]).T)
        times_s = generator.times_s[sector, steps] + _REMAINING_WEIGHT * rest_m / DESIGN_SPEED_MPS
        leave = int(times_s.argmin()) + steps.start
        gap_m = least_distance(around.obstacles_m, path_m[leave:0:-8].copy()) - self.radius_m
        askew_rad = generator.headings_rad[sector, leave] - math.atan2(target_m[1], target_m[0])
        cost_s = (
            times_s.min()
            + _CROWDING_S * max(1.0 - gap_m / _COMFORT_M, 0.0)
            + _TURNING_S_PER_RAD * abs(askew_rad)
            + _SWITCHING_S * (generator is not self._last)
        )
        return _Candidate(cost_s, generator, choice, free_m[sector], leave)


def _follow(candidate: _Candidate, limits: Limits) -> MotionCommand:
    """The path's first command, scaled as a whole so that the path keeps its shape."""
    generator, (sector, situation) = candidate.generator, candidate.choice
    forward, right, turn = generator.commands[sector].tolist()
    scale = min(
        limits.speed_mps / max(math.hypot(forward, right), 1e-9),
        limits.turn_rps / max(abs(turn), 1e-9),
    )
    return MotionCommand(
        Action.FOLLOWING,
        np.array((forward, right)) * scale,
        turn * scale,
        generator.paths_m[sector, : candidate.steps + 1],
        generator.name,
        situation,
    )
