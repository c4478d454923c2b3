"""Inertial navigation for the optic-flow estimators: a state, its covariance, and its recent past.

Errors of attitude and velocity are taken in the body's frame, where flow is measured, so that the
heading, which flow cannot observe, never enters a Jacobian. The IMU's axes may point anywhere.

Error state: δx = (δθ, δv, δbg, δba, δp, δn), with R = R̂ exp(δθ), and n the scene's log nearness.

Propagation: the state by `strapdown_step`, and P' = F P Fᵀ + Q Δt. With the step's rotation
C = R'ᵀ R, and v and g in the body's frame, F stands for

    δθ' = C δθ − δbg Δt
    δv' = C δv + ([g]× C δθ − [v]× δbg − δba) Δt
    δp' = δp + (R δv − R' [v]× C δθ) Δt

The biases walk at random with time, and n with the distance flown.
"""

import math
from typing import NamedTuple

import numpy as np

from onboard.common.kernels import helper, kernel
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.propagation import GRAVITY_WORLD_MPS2, strapdown_step
from onboard.estimation.state import Pose
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array, skew
from onboard.geometry.rotations import (
    GRAVITY_MPS2,
    IDENTITY,
    ZERO,
    Quat,
    Vec3,
    multiply,
    rotate,
    to_matrix,
)
from onboard.samples import ImuSample

ANGLE, VELOCITY, GYRO_BIAS, ACCEL_BIAS, POSITION = (slice(i, i + 3) for i in range(0, 15, 3))
NEARNESS = 15  # the logarithm of the scene's typical inverse distance
SIZE = 16

_START_SIGMA = np.repeat([0.15, 0.7, 0.06, 0.15, 0.0, 1.2], [3, 3, 3, 3, 3, 1])
_START_DISTANCE_M = 2.0
_NEARNESS_RANGE = (-math.log(12.0), -math.log(0.2))
_NEARNESS_WALK = 0.5  # its change while the vehicle flies as far as the scene is away
_COVARIANCE_STEP_S = 0.045
_MAX_STEP_S = 0.1
_GAP_SIGMA = np.repeat([0.5, 2.0], 3)  # rad/s and m/s² that may go unseen while the IMU is silent
_HISTORY = 2048  # samples


class Past(NamedTuple):
    """Earlier moments as the IMU tells them, each in the body's present frame."""

    R_now_then: Array
    gained_mps: Array  # the velocity now, less the velocity then
    bend_m: Array  # the place then, less where the present velocity alone would put it


def level_attitude(accel_body_mps2: Vec3, yaw_rad: float) -> Quat:
    """The least turn that takes the measured force to up, and then the heading."""
    x, y, z = accel_body_mps2
    w = math.hypot(x, y, z) - z
    tilt = rot.normalised((w, -y, x, 0.0)) if w > 1e-9 else (0.0, 1.0, 0.0, 0.0)
    return multiply(rot.from_euler(0.0, 0.0, yaw_rad), tilt)


for _function in (multiply, rotate, to_matrix, strapdown_step):
    helper()(_function)


@helper()
def _mean_reading(history: Array, index: int, bias: Array) -> tuple[Vec3, Vec3]:
    """The rate and the specific force between this sample and the one before."""
    new, old = history[index % _HISTORY], history[(index - 1) % _HISTORY]
    p, q, r = new[1] + old[1], new[2] + old[2], new[3] + old[3]
    x, y, z = new[4] + old[4], new[5] + old[5], new[6] + old[6]
    rate_rps = (p / 2 - bias[0], q / 2 - bias[1], r / 2 - bias[2])
    return rate_rps, (x / 2 - bias[3], y / 2 - bias[4], z / 2 - bias[5])


@helper()
def _store_rotation(q: Quat, matrix: Array) -> None:
    rows = to_matrix(q)
    for i in range(3):
        for j in range(3):
            matrix[i, j] = rows[i][j]


@kernel()
def _propagate(
    history: Array, index: int, dt_s: float, bias: Array, q: Quat, R: Array, v: Array, p: Array
) -> Quat:
    """Returns the attitude, and changes its matrix, the velocity and the position in place."""
    rate, force = _mean_reading(history, index, bias)
    q, velocity, position = strapdown_step(
        q, (v[0], v[1], v[2]), (p[0], p[1], p[2]), rate, force, dt_s, GRAVITY_WORLD_MPS2
    )
    _store_rotation(q, R)
    for i in range(3):
        v[i], p[i] = velocity[i], position[i]
    return q


@kernel()
def _propagate_back(
    history: Array, count: int, bias: Array, g: Array, times_s: Array
) -> tuple[Array, Array, Array]:
    turns, gains = np.empty((len(times_s), 3, 3)), np.empty((len(times_s), 3))
    bends = np.empty((len(times_s), 3))
    q, velocity, place = IDENTITY, ZERO, ZERO
    index, first = count - 1, max(count - _HISTORY, 0)
    at_s = history[index % _HISTORY, 0]
    for k in range(len(times_s)):
        while at_s > times_s[k] and index > first:
            rate, force = _mean_reading(history, index, bias)
            before_s = history[(index - 1) % _HISTORY, 0]
            to_s = max(before_s, times_s[k])
            q, velocity, place = strapdown_step(
                q, velocity, place, rate, force, to_s - at_s, (g[0], g[1], g[2])
            )
            at_s = to_s
            if to_s == before_s:
                index -= 1
        _store_rotation(q, turns[k])
        for i in range(3):
            gains[k, i], bends[k, i] = -velocity[i], place[i]
    return turns, gains, bends


def transition(R_before: Array, R_after: Array, velocity_world_mps: Array, dt_s: float) -> Array:
    """How errors carry over a short step in which the attitude went from one to the other."""
    f = np.eye(SIZE)
    moving = skew(velocity_world_mps @ R_after) * dt_s
    f[ANGLE, ANGLE] = f[VELOCITY, VELOCITY] = turned = R_after.T @ R_before
    f[ANGLE, GYRO_BIAS] = f[VELOCITY, ACCEL_BIAS] = -dt_s * np.eye(3)
    f[VELOCITY, ANGLE] = skew(R_after[2] * (GRAVITY_MPS2 * dt_s)) @ turned
    f[VELOCITY, GYRO_BIAS] = -moving
    f[POSITION, VELOCITY] = R_before * dt_s
    f[POSITION, ANGLE] = -R_after @ moving @ turned
    return f


class Strapdown:
    """The propagation half of an error-state filter, to which its users add updates.

    With `revises_position`, a correction also mends the path flown, in small jumps.

    Without it, position is the integral of the estimated velocity, as in Briod's equation 17.
    """

    def __init__(
        self, first: ImuSample, home: Pose, noise: ImuNoise, revises_position: bool = False
    ) -> None:
        self.t_s = first.t_s
        self.noise = noise
        self._q_world_body = level_attitude(first.accel_body_mps2, home.yaw_rad)
        self.R_world_body = np.array(to_matrix(self._q_world_body))
        self.velocity_world_mps = np.zeros(3)
        self.position_world_m = np.array(home.position_world_m, dtype=np.float64)
        self.bias = np.zeros(6)  # of the gyro, then of the accelerometer
        self.log_nearness = -math.log(_START_DISTANCE_M)
        self.covariance: Array = np.diag(_START_SIGMA**2)
        down = self.R_world_body[2]  # the first heading is right by definition
        self.covariance[ANGLE, ANGLE] -= _START_SIGMA[0] ** 2 * np.outer(down, down)
        self._revises_position = revises_position
        self._history = np.zeros((_HISTORY, 7))
        self._history[0] = (first.t_s, *first.gyro_body_rps, *first.accel_body_mps2)
        self._count = 1
        self._covariance_s, self._covariance_attitude = first.t_s, self.R_world_body.copy()

    @property
    def velocity_body_mps(self) -> Array:
        return self.velocity_world_mps @ self.R_world_body

    @property
    def velocity_covariance(self) -> Array:
        """In the body's frame."""
        return self.covariance[VELOCITY, VELOCITY]

    @property
    def gravity_body_mps2(self) -> Array:
        return GRAVITY_MPS2 * self.R_world_body[2]

    def propagate(self, imu: ImuSample) -> None:
        dt_s, unseen_s = min(imu.t_s - self.t_s, _MAX_STEP_S), imu.t_s - self.t_s - _MAX_STEP_S
        self._history[self._count % _HISTORY] = (imu.t_s, *imu.gyro_body_rps, *imu.accel_body_mps2)
        self._q_world_body = _propagate(
            self._history, self._count, dt_s, self.bias, self._q_world_body, self.R_world_body,
            self.velocity_world_mps, self.position_world_m,
        )  # fmt: skip
        self._count += 1
        self.t_s = imu.t_s
        if imu.t_s - self._covariance_s >= _COVARIANCE_STEP_S - 1e-6:
            self.propagate_covariance()
        if unseen_s > 0.0:
            self.covariance[:6, :6] += np.diag((_GAP_SIGMA * min(unseen_s, 0.5)) ** 2)

    def propagate_covariance(self) -> None:
        """Bring it up to the state's time: call this before an update."""
        dt_s = min(self.t_s - self._covariance_s, _MAX_STEP_S)
        if dt_s <= 0.0:
            return
        f = transition(self._covariance_attitude, self.R_world_body, self.velocity_world_mps, dt_s)
        noise = self.noise
        pace_per_s = math.hypot(*self.velocity_world_mps.tolist()) * math.exp(self.log_nearness)
        walk = _NEARNESS_WALK * math.sqrt(pace_per_s)
        if self.covariance[NEARNESS, NEARNESS] >= _START_SIGMA[NEARNESS] ** 2:
            walk = 0.0
        densities = (
            (noise.gyro,) * 3 + (noise.accel,) * 3 + (noise.gyro_walk,) * 3
            + (noise.accel_walk,) * 3 + (0.0, 0.0, 0.0, walk)
        )  # fmt: skip
        self.covariance = f @ self.covariance @ f.T
        self.covariance.flat[:: SIZE + 1] += np.square(densities) * dt_s
        self._covariance_s, self._covariance_attitude = self.t_s, self.R_world_body.copy()

    def propagate_back(self, times_s: Array) -> Past:
        """`times_s` run from the latest to the earliest. The present biases apply throughout."""
        gravity = self.gravity_body_mps2
        return Past(*_propagate_back(self._history, self._count, self.bias, gravity, times_s))

    def turn_between(self, later_s: float, earlier_s: float) -> Array:
        later, earlier = self.propagate_back(np.array((later_s, earlier_s))).R_now_then
        return later.T @ earlier

    def inject_error(self, error: Array) -> None:
        """Add an estimated error to the state."""
        velocity_body_mps = self.velocity_body_mps + error[VELOCITY]
        turn = rot.from_rotation_vector(error[ANGLE].tolist())
        self._q_world_body = multiply(self._q_world_body, turn)
        self.R_world_body[:] = to_matrix(self._q_world_body)
        self._covariance_attitude = self.R_world_body.copy()
        self.velocity_world_mps = self.R_world_body @ velocity_body_mps
        self.bias += error[GYRO_BIAS.start : ACCEL_BIAS.stop]
        self.log_nearness = rot.clamp(self.log_nearness + error[NEARNESS], *_NEARNESS_RANGE)
        if self._revises_position:
            self.position_world_m += error[POSITION]
        self.covariance = 0.5 * (self.covariance + self.covariance.T)

    def reset_nearness(self) -> None:
        self.covariance[NEARNESS] = self.covariance[:, NEARNESS] = 0.0
        self.covariance[NEARNESS, NEARNESS] = _START_SIGMA[NEARNESS] ** 2

    def inflate_covariance(self) -> None:
        """The measurements have outvoted the estimate: open it up, so that they can mend it."""
        self.covariance[:6, :6] += np.diag(np.repeat([0.03, 0.5], 3) ** 2)
