"""Decides which measurements the inertial filter gets, and how far its state can be trusted.

    measurement            h(x)                          H δx
    pose                   p, yaw                        δp, δθ_z
    body velocity          Rᵀ v                          Rᵀ δv + Rᵀ [v]× δθ
    range r                p_z, as floor − r cos(tilt)   δp_z
    zero velocity, at rest v, p                          δv, δp
    the same, in flight    v_x, v_y, with a wide σ       δv_x, δv_y

A late pose or range is first moved on by what the filter has propagated since its time.
"""

import math
from collections import deque
from typing import Protocol

import numpy as np

from onboard.estimation.imu_range import is_in_range
from onboard.estimation.inertial_filter import (
    ANGLE,
    POSITION,
    SIZE,
    VELOCITY,
    YAW_INDEX,
    InertialFilter,
)
from onboard.estimation.state import NavState, Pose, PoseFix, VelocityFix
from onboard.estimation.static_initialiser import StaticInitialiser
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import skew
from onboard.geometry.rotations import ZERO, Vec3
from onboard.parameters import Parameter, Parameters
from onboard.samples import ImuSample, MocapSample, RangeSample, Sample

MOTION_CAPTURE, ON_BOARD = 0, 1
SOURCE = Parameter(
    "EST_SOURCE", MOTION_CAPTURE, 0, 1, "", "Where position comes from",
    choices={MOTION_CAPTURE: "Motion capture", ON_BOARD: "On-board estimator"},
)  # fmt: skip
COAST = Parameter("EST_COAST", 1.0, 0.2, 5, "s", "Time without a fix until position counts as lost")
MOCAP_NOISE = Parameter("EST_MOCAP_NOISE", 0.005, 0.001, 0.5, "m", "Motion capture's noise")

_MOCAP_YAW_SIGMA_RAD = 0.02
_RANGE_SIGMA_M = 0.03
_POSE_GATE, _VELOCITY_GATE, _RANGE_GATE = 60.0, 40.0, 16.0
_REJECTION_S = 0.3  # fixes that disagree for this long are believed
_RANGE_REJECTION_S = 0.7
_MAX_FIX_AGE_S = 0.5
_MAX_IMU_STEP_S = 0.1
_UNAIDED_STEP_S = 0.1
_RESTING_SIGMA = np.repeat([0.1, 0.2], 3)  # m/s and m
_DRIFTING_SIGMA_MPS = 3.0

_ROWS = np.eye(SIZE)
_RESTING_ROWS = np.vstack([_ROWS[VELOCITY], _ROWS[POSITION]])
_POSE_ROWS = np.vstack([_ROWS[POSITION], _ROWS[YAW_INDEX]])


class Estimator(Protocol):
    """What the agent needs of the source of its state."""

    state: NavState

    def take(self, measurement: Sample | PoseFix | VelocityFix, can_move: bool) -> None: ...


class StateEstimator:
    """Initialises the inertial filter, and gates and fuses its measurements.

    `home` is where the vehicle is put down, until a fix says otherwise.
    """

    def __init__(self, parameters: Parameters, home: Pose) -> None:
        parameters.declare((SOURCE, COAST, MOCAP_NOISE))
        self.state = NavState(position_world_m=home.position_world_m)
        self.filter: InertialFilter | None = None
        self._parameters = parameters
        self._home = home
        self._initialiser = StaticInitialiser()
        # Motion by dead reckoning alone, to carry a late fix forward: time, position, yaw.
        self._odometry: deque[tuple[float, Vec3, float]] = deque([(-math.inf, ZERO, 0.0)], 512)
        self._horizontal_fix_s = self._height_fix_s = self._pose_fix_s = -math.inf
        self._unaided_s = -math.inf
        self._pose_frame: tuple[int, int] | None = None
        self._resting_at_m = home.position_world_m
        self._ground_down_m = 0.0
        self._jumps = Pose(ZERO, 0.0)

    def take(self, measurement: Sample | PoseFix | VelocityFix, can_move: bool) -> None:
        """`can_move` is false on the ground and on the rig."""
        if isinstance(measurement, ImuSample):
            self._take_imu(measurement, can_move)
            return
        if self.filter is None or not abs(self.state.t_s - measurement.t_s) <= _MAX_FIX_AGE_S:
            return
        on_board = self._parameters[SOURCE] == ON_BOARD
        match measurement:
            case MocapSample(t_s, position_m, q) if not on_board:
                sigma_m = self._parameters[MOCAP_NOISE]
                fix = PoseFix(t_s, position_m, q, sigma_m, _MOCAP_YAW_SIGMA_RAD)
                self._take_pose(self.filter, fix, MOTION_CAPTURE)
            case PoseFix() if on_board:
                self._take_pose(self.filter, measurement, ON_BOARD)
            case VelocityFix() if on_board:
                self._take_velocity(self.filter, measurement)
            case RangeSample():
                self._take_range(self.filter, measurement)

    def _take_imu(self, imu: ImuSample, can_move: bool) -> None:
        t_s, ekf = imu.t_s, self.filter
        if not is_in_range(imu):
            return
        if ekf is None:
            if aligned := self._initialiser.add(imu):
                roll, pitch, gyro_bias_rps = aligned
                q = rot.from_euler(roll, pitch, self._home.yaw_rad)
                self.filter = InertialFilter(q, self._home.position_world_m, gyro_bias_rps)
            self.state = NavState(t_s, position_world_m=self._home.position_world_m)
            return
        if t_s <= self.state.t_s:
            return
        dt_s = min(t_s - self.state.t_s, _MAX_IMU_STEP_S)
        yaw_before_rad = rot.yaw_of(ekf.q_world_body)
        ekf.propagate(imu.gyro_body_rps, imu.accel_body_mps2, dt_s)
        _, travelled_m, turned_rad = self._odometry[-1]
        turned_rad += rot.wrap_angle(rot.yaw_of(ekf.q_world_body) - yaw_before_rad)
        self._odometry.append((t_s, rot.add(travelled_m, ekf.velocity_world_mps, dt_s), turned_rad))

        coast_s = self._parameters[COAST]
        has_position = t_s - self._horizontal_fix_s < coast_s
        if has_position or can_move:
            self._resting_at_m = ekf.position_world_m
        if not has_position and t_s - self._unaided_s >= _UNAIDED_STEP_S:
            self._unaided_s = t_s
            self._zero_velocity_update(ekf, can_move)
        self.state = NavState(
            t_s,
            ekf.q_world_body,
            rot.subtract(imu.gyro_body_rps, ekf.gyro_bias_rps),
            ekf.position_world_m,
            ekf.velocity_world_mps,
            True,
            t_s - self._height_fix_s < coast_s,
            has_position,
            self._jumps.position_world_m,
            self._jumps.yaw_rad,
        )

    def _zero_velocity_update(self, ekf: InertialFilter, can_move: bool) -> None:
        """With no fix, all that holds the tilt is that the vehicle does not speed up for ever."""
        if can_move:
            innovation = -np.array(ekf.velocity_world_mps[:2])
            ekf.update(_ROWS[VELOCITY][:2], innovation, np.full(2, _DRIFTING_SIGMA_MPS))
        else:
            offset_m = rot.subtract(ekf.position_world_m, self._resting_at_m)
            ekf.update(_RESTING_ROWS, -np.array(ekf.velocity_world_mps + offset_m), _RESTING_SIGMA)

    def _motion_since(self, t_s: float) -> tuple[Vec3, float]:
        _, now_m, now_rad = self._odometry[-1]
        then = next((o for o in reversed(self._odometry) if o[0] <= t_s + 1e-6), self._odometry[0])
        return rot.subtract(now_m, then[1]), now_rad - then[2]

    def _take_pose(self, ekf: InertialFilter, fix: PoseFix, source: int) -> None:
        moved_m, turned_rad = self._motion_since(fix.t_s)
        error_m = rot.subtract(rot.add(fix.position_world_m, moved_m), ekf.position_world_m)
        # The turn about the vertical between the two attitudes, which holds at any tilt.
        difference = rot.multiply(fix.q_world_body, rot.inverse(ekf.q_world_body))
        error_rad = rot.wrap_angle(2.0 * math.atan2(difference[3], difference[0]) + turned_rad)
        innovation = np.array((*error_m, error_rad))
        sigma = np.array((*[fix.position_sigma_m] * 3, fix.yaw_sigma_rad))
        if not math.isfinite(innovation.sum() + sigma.sum()):
            return
        if (source, fix.reset_count) != self._pose_frame:
            self._pose_frame = (source, fix.reset_count)
            self._jump(ekf, error_m, error_rad, fix.position_sigma_m)
        elif not ekf.update(_POSE_ROWS, innovation, sigma, _POSE_GATE):
            if fix.t_s - self._pose_fix_s < _REJECTION_S:
                return
            self._jump(ekf, error_m, error_rad, fix.position_sigma_m)
            ekf.reset_covariance(VELOCITY, 1.0)
        self._horizontal_fix_s = self._height_fix_s = self._pose_fix_s = fix.t_s

    def _jump(self, ekf: InertialFilter, by_m: Vec3, by_rad: float, sigma_m: float) -> None:
        ekf.jump(by_m, by_rad)
        ekf.reset_covariance(POSITION, sigma_m)
        self._jumps = Pose(
            rot.add(self._jumps.position_world_m, by_m), self._jumps.yaw_rad + by_rad
        )

    def _take_velocity(self, ekf: InertialFilter, fix: VelocityFix) -> None:
        body_from_world = np.array(rot.to_matrix(ekf.q_world_body)).T
        jacobian = np.zeros((3, SIZE))
        jacobian[:, VELOCITY] = body_from_world
        jacobian[:, ANGLE] = body_from_world @ skew(ekf.velocity_world_mps)
        innovation = np.array(fix.velocity_body_mps) - body_from_world @ ekf.velocity_world_mps
        if ekf.update(jacobian, innovation, np.array(fix.sigma_mps), _VELOCITY_GATE):
            self._horizontal_fix_s = fix.t_s
            self._height_fix_s = max(self._height_fix_s, fix.t_s)
        elif fix.t_s - self._horizontal_fix_s > _REJECTION_S:
            ekf.reset_covariance(VELOCITY, 1.0)

    def _take_range(self, ekf: InertialFilter, sample: RangeSample) -> None:
        if not math.isfinite(sample.range_m):
            return
        down_then_m = ekf.position_world_m[2] - self._motion_since(sample.t_s)[0][2]
        ground_down_m = down_then_m + sample.range_m * rot.tilt_cosine(ekf.q_world_body)
        if sample.t_s - self._pose_fix_s < _REJECTION_S:
            # A pose is the better height. Note what lies below, in case the pose is lost.
            self._ground_down_m = ground_down_m
            return
        innovation = np.array([self._ground_down_m - ground_down_m])
        if ekf.update(_ROWS[POSITION][2:], innovation, np.array([_RANGE_SIGMA_M]), _RANGE_GATE):
            self._height_fix_s = sample.t_s
        elif sample.t_s - self._height_fix_s > _RANGE_REJECTION_S:
            self._ground_down_m = ground_down_m  # a step, such as the edge of a table
