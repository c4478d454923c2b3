"""The moving target that the vehicle follows. Every mode steers it by a wanted velocity.

It limits acceleration, so a change of mode is smooth, and stays on a leash, so a vehicle that was
held back does not race to catch up. It slows in time to stop inside the fence.
"""

import math

from onboard.control import fence
from onboard.control.setpoint import Setpoint
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.box import Box
from onboard.geometry.rotations import ZERO, Vec3, clamp
from onboard.parameters import Parameter, Parameters

SPEED = Parameter("NAV_SPEED", 0.5, 0.05, 5, "m/s", "Horizontal speed toward a goal")
CLIMB = Parameter("NAV_CLIMB", 0.5, 0.05, 3, "m/s", "Vertical speed toward a goal")
ACCEL = Parameter("NAV_ACCEL", 1.0, 0.1, 6, "m/s²", "Greatest planned acceleration")
TURN_RATE = Parameter("NAV_TURN_RATE", 45, 1, 360, "deg/s", "Turn rate toward a heading")
LAG = Parameter("NAV_LAG", 0.25, 0.05, 1, "s", "Time constant of a change in planned velocity")

LEASH_M = 0.6
_YAW_LEASH_RAD = 0.6
_HEADING_GAIN = 1.5


class Reference:
    """The trajectory generator: a position and heading that move within limits."""

    def __init__(self, parameters: Parameters, dt_s: float) -> None:
        parameters.declare((SPEED, CLIMB, ACCEL, TURN_RATE, LAG, *fence.ALL))
        self._parameters = parameters
        self._dt_s = dt_s
        self.reset(NavState())

    def reset(self, state: NavState, moving: bool = False) -> None:
        self.position_world_m = state.position_world_m
        self.velocity_world_mps = state.velocity_world_mps if moving else ZERO
        self.yaw_rad = rot.yaw_of(state.q_world_body)
        self._accel_mps2 = ZERO
        self._yaw_rate_rps = 0.0
        self._jumps_m, self._jumps_rad = state.jumps_world_m, state.jumps_yaw_rad

    def velocity_toward(self, goal_world_m: Vec3, limit_mps: float = math.inf) -> Vec3:
        """Along the straight line, slowing in time to stop there."""
        values = self._parameters
        offset_m = rot.subtract(goal_world_m, self.position_world_m)
        distance_m = math.hypot(*offset_m)
        if distance_m < 1e-6:
            return ZERO
        speed_mps = min(
            self._stopping_speed_mps(distance_m),
            min(values[SPEED], limit_mps)
            * distance_m
            / max(math.hypot(offset_m[0], offset_m[1]), 1e-9),
            values[CLIMB] * distance_m / max(abs(offset_m[2]), 1e-9),
        )
        return rot.scaled(offset_m, speed_mps / distance_m)

    def climb_toward(self, down_m: float) -> float:
        north_m, east_m, _ = self.position_world_m
        return self.velocity_toward((north_m, east_m, down_m))[2]

    def turn_toward(self, yaw_rad: float) -> float:
        limit_rps = math.radians(self._parameters[TURN_RATE])
        return clamp(_HEADING_GAIN * rot.wrap_angle(yaw_rad - self.yaw_rad), -limit_rps, limit_rps)

    def advance(self, velocity_world_mps: Vec3, yaw_rate_rps: float, state: NavState) -> Setpoint:
        if state.jumps_world_m != self._jumps_m or state.jumps_yaw_rad != self._jumps_rad:
            self._follow_jump(state)
        if box := fence.steering_box(self._parameters):
            velocity_world_mps = self._fenced(velocity_world_mps, box)
        dt_s, lag_s = self._dt_s, self._parameters[LAG]
        wanted = rot.scaled(rot.subtract(velocity_world_mps, self.velocity_world_mps), 1.0 / lag_s)
        wanted = _limited(wanted, self._parameters[ACCEL])
        smoothing = min(4.0 * dt_s / lag_s, 1.0)
        self._accel_mps2 = rot.add(
            self._accel_mps2, rot.subtract(wanted, self._accel_mps2), smoothing
        )
        self.velocity_world_mps = rot.add(self.velocity_world_mps, self._accel_mps2, dt_s)
        position_m = rot.add(self.position_world_m, self.velocity_world_mps, dt_s)
        lead_m = _limited(rot.subtract(position_m, state.position_world_m), LEASH_M)
        self.position_world_m = rot.add(state.position_world_m, lead_m)

        self._yaw_rate_rps += 0.5 * smoothing * (yaw_rate_rps - self._yaw_rate_rps)
        yaw_now_rad = rot.yaw_of(state.q_world_body)
        lead_rad = rot.wrap_angle(self.yaw_rad + self._yaw_rate_rps * dt_s - yaw_now_rad)
        self.yaw_rad = rot.wrap_angle(
            yaw_now_rad + clamp(lead_rad, -_YAW_LEASH_RAD, _YAW_LEASH_RAD)
        )
        return Setpoint(
            self.position_world_m,
            self.velocity_world_mps,
            self._accel_mps2,
            self.yaw_rad,
            self._yaw_rate_rps,
        )

    def _stopping_speed_mps(self, distance_m: float) -> float:
        critically_damped_mps = 0.25 * distance_m / self._parameters[LAG]
        return min(critically_damped_mps, math.sqrt(self._parameters[ACCEL] * distance_m))

    def _fenced(self, velocity_world_mps: Vec3, box: Box) -> Vec3:
        """Outside, it may only go inward. It is not pulled in: nothing has checked the way."""
        north_m, east_m, down_m = self.position_world_m
        gaps_m = (
            north_m - box.south_m,
            box.north_m - north_m,
            east_m - box.west_m,
            box.east_m - east_m,
            box.height_m + down_m,
        )
        south, north, west, east, up = (self._stopping_speed_mps(max(m, 0.0)) for m in gaps_m)
        x, y, z = velocity_world_mps
        return clamp(x, -south, north), clamp(y, -west, east), max(z, -up)

    def _follow_jump(self, state: NavState) -> None:
        jump_m = rot.subtract(state.jumps_world_m, self._jumps_m)
        self.position_world_m = rot.add(self.position_world_m, jump_m)
        self.yaw_rad += state.jumps_yaw_rad - self._jumps_rad
        self._jumps_m, self._jumps_rad = state.jumps_world_m, state.jumps_yaw_rad


def _limited(v: Vec3, length: float) -> Vec3:
    size = math.hypot(*v)
    return v if size <= length else rot.scaled(v, length / size)
