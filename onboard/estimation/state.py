"""The state that the vehicle flies on, and the fixes that estimators feed into it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from onboard.geometry.arrays import Array
from onboard.geometry.rotations import IDENTITY, ZERO, Quat, Vec3, to_matrix, yaw_of


@dataclass(frozen=True, slots=True)
class Pose:
    """A position and a heading."""

    position_world_m: Vec3
    yaw_rad: float


@dataclass(slots=True)
class NavState:
    """The vehicle's estimated state. A new one is made at each step, so it may be kept."""

    t_s: float = 0.0
    q_world_body: Quat = IDENTITY
    rate_body_rps: Vec3 = ZERO  # bias removed, not filtered
    position_world_m: Vec3 = ZERO
    velocity_world_mps: Vec3 = ZERO
    has_attitude: bool = False
    has_height: bool = False
    has_position: bool = False
    # The sums of all jumps of the estimate. A controller moves its target along with them.
    jumps_world_m: Vec3 = ZERO
    jumps_yaw_rad: float = 0.0

    @property
    def yaw_rad(self) -> float:
        return yaw_of(self.q_world_body)

    def to_world_m(self, points_body_m: ArrayLike) -> Array:
        """From rows of forward, right, down to rows of north, east, down."""
        R_world_body = np.array(to_matrix(self.q_world_body))
        return np.asarray(points_body_m, float) @ R_world_body.T + self.position_world_m


@dataclass(slots=True)
class PoseFix:
    """A measured pose of the body, with its standard deviations."""

    t_s: float
    position_world_m: Vec3
    q_world_body: Quat
    position_sigma_m: float
    yaw_sigma_rad: float
    reset_count: int = 0  # raise it when the pose jumps, as at a loop closure


@dataclass(slots=True)
class VelocityFix:
    """A measured velocity in the body's frame, with its standard deviations."""

    t_s: float
    velocity_body_mps: Vec3
    sigma_mps: Vec3
