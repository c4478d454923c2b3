"""The state of a vehicle too small for more than a gyro and a barometer, such as the DelFly.

A complementary filter of fixed gains. Horizontal vectors are complex: north + i east. With the
commanded speed s and rate of sink c, the draft w and the airframe's lag τ, it propagates

    dψ/dt = gyro − bias      τ du/dt = s e^(iψ) − u       dp/dt = u + w
                             τ dk/dt = c + trim − k       d(down)/dt = k

and updates by each measurement's innovation y, with that sensor's time constant T:

    position   p += y Δt/T       w += y Δt/(1.5 T)²       heading    ψ += y Δt/T
    height     down += y Δt/T    trim += y Δt/(3 T)²      velocity   w += y Δt/T
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

from onboard.estimation.imu_range import is_in_range
from onboard.estimation.state import NavState, Pose, PoseFix, VelocityFix
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import Vec3
from onboard.samples import AltitudeSample, ImuSample, MocapSample, Sample

_RESTING_S = 2.0  # to learn the gyro's bias and the floor's pressure
_MOVED_RPS = 0.1
_VELOCITY_LAG_S = 0.15
_HEIGHT_S, _FIX_S = 2.5, 0.3  # time constants with which measurements pull the state
_COAST_S = 1.0
_MAX_STEP_S = 0.2
_THROUGH_FLOOR_M = 0.2  # more than the height's error


@dataclass(slots=True)
class ReckonedState(NavState):
    """A state whose position and velocity are commanded, not measured: they miss any draft."""


class DeadReckoning:
    """Level flight along the gyro's heading, at the forward and down speeds that `commanded` gives.

    Fixes of pose or velocity, when there are any, correct it and reveal the draft.
    """

    def __init__(self, home: Pose, commanded: Callable[[], tuple[float, float]]) -> None:
        self.state = NavState(position_world_m=home.position_world_m)
        self._commanded = commanded
        self._position_m = complex(*home.position_world_m[:2])
        self._down_m, self._yaw_rad = home.position_world_m[2], home.yaw_rad
        self._floor_down_m = self._down_m
        self._air_mps = self._draft_mps = 0j
        self._sink_mps = self._sink_trim_mps = self._gyro_bias_rps = self._floor_altitude_m = 0.0
        self._resting_s = 0.0
        self._resting_altitudes = 0
        self._altitude_s = self._fix_s = -math.inf

    def take(self, measurement: Sample | PoseFix | VelocityFix, can_move: bool) -> None:
        if isinstance(measurement, ImuSample):
            self._take_gyro(measurement, can_move)
        elif isinstance(measurement, AltitudeSample):
            self._take_altitude(measurement, can_move)
        elif isinstance(measurement, MocapSample | PoseFix):
            self._take_pose(measurement, can_move)
        elif isinstance(measurement, VelocityFix):
            self._take_velocity(measurement)

    def _take_gyro(self, imu: ImuSample, can_move: bool) -> None:
        t_s, turn_rps = imu.t_s, imu.gyro_body_rps[2] - self._gyro_bias_rps
        dt_s = min(t_s - self.state.t_s, _MAX_STEP_S)
        if dt_s <= 0.0 or not is_in_range(imu):
            return
        if can_move:
            self._propagate(dt_s, (turn_rps + self.state.rate_body_rps[2]) / 2)
        elif abs(turn_rps) > _MOVED_RPS:
            self._resting_s = 0.0
        else:
            self._resting_s += dt_s
            self._gyro_bias_rps += turn_rps * dt_s / self._resting_s
            self._air_mps, self._draft_mps, self._sink_mps = 0j, 0j, 0.0
        is_ready = can_move or self._resting_s >= _RESTING_S
        has_fix = t_s - self._fix_s < _COAST_S
        has_height = is_ready and (has_fix or t_s - self._altitude_s < _COAST_S)
        velocity_mps = self._air_mps + self._draft_mps
        self.state = (NavState if has_fix else ReckonedState)(
            t_s,
            (math.cos(self._yaw_rad / 2), 0.0, 0.0, math.sin(self._yaw_rad / 2)),
            (0.0, 0.0, turn_rps),
            (self._position_m.real, self._position_m.imag, self._down_m),
            (velocity_mps.real, velocity_mps.imag, self._sink_mps),
            is_ready,
            has_height,
            has_height,
        )

    def _propagate(self, dt_s: float, turn_rps: float) -> None:
        speed_mps, sink_mps = self._commanded()
        if self._down_m > self._floor_down_m + _THROUGH_FLOOR_M:
            sink_mps = min(sink_mps, 0.0)  # it stands, whatever is commanded
        share = -math.expm1(-dt_s / _VELOCITY_LAG_S)
        wanted_mps = cmath.rect(speed_mps, self._yaw_rad + turn_rps * dt_s / 2)
        change_mps = share * (wanted_mps - self._air_mps)
        self._position_m += (self._air_mps + change_mps / 2 + self._draft_mps) * dt_s
        self._air_mps += change_mps
        self._yaw_rad += turn_rps * dt_s
        self._sink_mps += share * (sink_mps + self._sink_trim_mps - self._sink_mps)
        self._down_m += self._sink_mps * dt_s

    def _take_altitude(self, sample: AltitudeSample, can_move: bool) -> None:
        if not math.isfinite(sample.altitude_m):
            return
        dt_s, self._altitude_s = min(sample.t_s - self._altitude_s, _MAX_STEP_S), sample.t_s
        error_m = self._floor_altitude_m - sample.altitude_m - self._down_m
        if not can_move:
            self._down_m = min(self._down_m, self._floor_down_m)
            self._resting_altitudes = min(self._resting_altitudes + 1, 200)
            self._floor_altitude_m -= error_m / self._resting_altitudes
        elif sample.t_s - self._fix_s > _COAST_S:
            self._update_height(error_m, dt_s, _HEIGHT_S)

    def _update_height(self, error_m: float, dt_s: float, time_s: float) -> None:
        self._down_m += error_m * dt_s / time_s
        self._sink_trim_mps += error_m * dt_s / (3 * time_s) ** 2

    def _take_pose(self, fix: MocapSample | PoseFix, can_move: bool) -> None:
        state, age_s = self.state, self.state.t_s - fix.t_s
        north_m, east_m, down_m = rot.add(fix.position_world_m, state.velocity_world_mps, age_s)
        yaw_rad = rot.yaw_of(fix.q_world_body) + state.rate_body_rps[2] * age_s
        if not math.isfinite(north_m + east_m + down_m + yaw_rad) or age_s > _COAST_S:
            return
        dt_s, self._fix_s = min(fix.t_s - self._fix_s, _MAX_STEP_S), fix.t_s
        error_m = complex(north_m, east_m) - self._position_m
        self._position_m += error_m * dt_s / _FIX_S
        self._yaw_rad += rot.wrap_angle(yaw_rad - self._yaw_rad) * dt_s / _FIX_S
        self._update_height(down_m - self._down_m, dt_s, _FIX_S)
        if can_move:
            self._draft_mps += error_m * dt_s / (1.5 * _FIX_S) ** 2

    def _take_velocity(self, fix: VelocityFix) -> None:
        velocity: Vec3 = rot.rotate(self.state.q_world_body, fix.velocity_body_mps)
        error_mps = complex(*velocity[:2]) - self._air_mps - self._draft_mps
        if cmath.isfinite(error_mps):
            dt_s, self._fix_s = min(fix.t_s - self._fix_s, _MAX_STEP_S), fix.t_s
            self._draft_mps += error_mps * dt_s / _FIX_S
