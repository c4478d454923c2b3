"""What flight modes ask of a controller, and what a controller answers."""

import math
from dataclasses import dataclass
from typing import Protocol

from onboard.estimation.state import NavState
from onboard.geometry.rotations import IDENTITY, ZERO, Quat, Vec3, yaw_of


@dataclass(slots=True)
class Setpoint:
    """What a controller is to follow in one step."""

    position_world_m: Vec3
    velocity_world_mps: Vec3 = ZERO
    accel_world_mps2: Vec3 = ZERO
    yaw_rad: float = 0.0
    yaw_rate_rps: float = 0.0
    roll_pitch_rad: tuple[float, float] | None = None  # instead of horizontal position
    thrust: float | None = None  # as a share of the weight, instead of height
    on_ground: bool = False  # no loop may wind up, or try to tilt the vehicle
    # Added to what the outer loops ask for, to test the inner ones.
    extra_roll_pitch_rad: tuple[float, float] = (0.0, 0.0)
    extra_rate_body_rps: Vec3 = ZERO

    def or_hover(self, state: NavState) -> "Setpoint":
        """What is no number would reach the motors, and stay in filters and integrals for good."""
        motion = (*self.position_world_m, *self.velocity_world_mps, *self.accel_world_mps2)
        turning = (self.yaw_rad, self.yaw_rate_rps, *(self.roll_pitch_rad or ()))
        extra = (*self.extra_roll_pitch_rad, *self.extra_rate_body_rps, self.thrust or 0.0)
        if math.isfinite(sum((*motion, *turning, *extra))):
            return self
        return Setpoint(state.position_world_m, yaw_rad=yaw_of(state.q_world_body))


@dataclass(slots=True)
class Targets:
    """The setpoint of each loop, for telemetry."""

    position_world_m: Vec3 = ZERO
    velocity_world_mps: Vec3 = ZERO
    accel_world_mps2: Vec3 = ZERO
    q_world_body: Quat = IDENTITY
    rate_body_rps: Vec3 = ZERO
    torque_body_nm: Vec3 = ZERO
    thrust: float = 0.0  # as a share of the weight
    motors: tuple[float, ...] = ()  # 0 to 1, in thrust


class Controller(Protocol):
    """What the agent needs of an airframe's controller."""

    targets: Targets

    def update(self, setpoint: Setpoint | None, state: NavState) -> object:
        """The command for this kind of airframe. No setpoint means disarmed."""
