"""What an avoider, a pilot or an operator asks the vehicle to do."""

import math
from dataclasses import dataclass

from onboard.control.setpoint import Setpoint
from onboard.geometry.rotations import ZERO, Vec3


@dataclass(frozen=True, slots=True)
class Goal:
    """A place to fly to, with a heading and a speed."""

    position_world_m: Vec3
    yaw_rad: float | None = None
    speed_mps: float = math.inf  # it can only lower the vehicle's own limit


@dataclass(slots=True)
class Guidance:
    """A velocity to fly. It lapses `valid_s` after `t_s`, and the vehicle stops."""

    t_s: float
    velocity_mps: Vec3 = ZERO
    yaw_rate_rps: float = 0.0
    along_heading: bool = False  # the velocity is forward, right, down, not north, east, down
    down_m: float | None = None  # hold this height instead of the vertical velocity
    valid_s: float = 0.5
    setpoint: Setpoint | None = None  # given to the controller as it is, instead of the velocity


@dataclass(frozen=True, slots=True)
class Lean:
    """An attitude to hold on the rig, until `until_s`."""

    roll_rad: float
    pitch_rad: float
    yaw_rad: float | None
    until_s: float
