"""Inertial navigation for the optic-flow estimators: a state, its covariance, and its recent past.

Errors of attitude and velocity are taken in the body's frame, where flow is measured, so that the
heading, which flow cannot observe, never enters a Jacobian. The IMU's axes may point anywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from onboard.common.kernels import helper, kernel
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.state import Pose
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array, skew
from onboard.geometry.rotations import GRAVITY_MPS2, Quat, Vec3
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
    return rot.multiply(rot.from_euler(0.0, 0.0, yaw_rad), tilt)


@kernel()
def _turn(matrix: Array, x: float, y: float, z: float) -> None:
    """In place, by a rotation vector in the matrix's own frame."""
    square = x * x + y * y + z * z
    angle = math.sqrt(square)
    a = math.sin(angle) / angle if angle > 1e-6 else 1.0
    b = (1.0 - math.cos(angle)) / square if angle > 1e-6 else 0.5
    for row in range(3):
        p, q, r = matrix[row, 0], matrix[row, 1], matrix[row, 2]
        u, v, w = q * z - r * y, r * x - p * z, p * y - q * x
        matrix[row, 0] = p + a * u + b * (v * z - w * y)
        matrix[row, 1] = q + a * v + b * (w * x - u * z)
        matrix[row, 2] = r + a * w + b * (u * y - v * x)


@helper()
def _stride(
    attitude: Array, velocity: Array, place: Array, imu: Array, gravity: Array, dt_s: float
) -> None:
    """One step by the midpoint rule, forward or back. `imu` is the rate and then the force."""
    x, y, z = 0.5 * dt_s * imu[0], 0.5 * dt_s * imu[1], 0.5 * dt_s * imu[2]
    _turn(attitude, x, y, z)
    for i in range(3):
        force = attitude[i, 0] * imu[3] + attitude[i, 1] * imu[4] + attitude[i, 2] * imu[5]
        change = (force + gravity[i]) * dt_s
        place[i] += (velocity[i] + 0.5 * change) * dt_s
        velocity[i] += change
    _turn(attitude, x, y, z)


@kernel()
def _advance(
    history: Array, row: int, attitude: Array, velocity: Array, place: Array, bias: Array
) -> None:
    new, old = history[row], history[row - 1]
    imu, gravity = np.empty(6), np.zeros(3)
    gravity[2] = GRAVITY_MPS2
    for i in range(6):
        imu[i] = 0.5 * (new[i + 1] + old[i + 1]) - bias[i]
    _stride(attitude, velocity, place, imu, gravity, min(new[0] - old[0], _MAX_STEP_S))


@kernel()
def _propagate_back(
    history: Array, count: int, bias: Array, gravity: Array, times_s: Array
) -> tuple[Array, Array, Array]:
    turns, gains = np.empty((len(times_s), 3, 3)), np.empty((len(times_s), 3))
    bends = np.empty((len(times_s), 3))
    attitude, velocity, place, imu = np.eye(3), np.zeros(3), np.zeros(3), np.zeros(6)
    index, first = count - 1, max(count - _HISTORY, 0)
    at_s = history[index % _HISTORY, 0]
    for k in range(len(times_s)):
        while at_s > times_s[k] and index > first:
            new, old = history[index % _HISTORY], history[(index - 1) % _HISTORY]
            for i in range(6):
                imu[i] = 0.5 * (new[i + 1] + old[i + 1]) - bias[i]
            to_s = max(old[0], times_s[k])
            _stride(attitude, velocity, place, imu, gravity, to_s - at_s)
            at_s = to_s
            if to_s == old[0]:
                index -= 1
        for i in range(3):
            gains[k, i], bends[k, i] = -velocity[i], place[i]
            for j in range(3):
                turns[k, i, j] = attitude[i, j]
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
    """With `revises_position`, a correction also mends the path flown, in small jumps.

    Without it, position is the integral of the estimated velocity, as in Briod's equation 17.
    """

    def __init__(
        self, first: ImuSample, home: Pose, noise: ImuNoise, revises_position: bool = False
    ) -> None:
        self.t_s = first.t_s
        self.noise = noise
        q = level_attitude(first.accel_body_mps2, home.yaw_rad)
        self.R_world_body = np.array(rot.to_matrix(q))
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
        unseen_s = imu.t_s - self.t_s - _MAX_STEP_S
        row = self._count % _HISTORY
        self._history[row] = (imu.t_s, *imu.gyro_body_rps, *imu.accel_body_mps2)
        self._count += 1
        self.t_s = imu.t_s
        _advance(
            self._history, row, self.R_world_body, self.velocity_world_mps,
            self.position_world_m, self.bias,
        )  # fmt: skip
        if imu.t_s - self._covariance_s >= _COVARIANCE_STEP_S - 1e-6:
            self.propagate_covariance()
        if unseen_s > 0.0:
            self.covariance[:6, :6] += np.diag((_GAP_SIGMA * min(unseen_s, 0.5)) ** 2)

    def propagate_covariance(self) -> None:
        """Bring it up to the state's time: call this before a correction."""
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
        _turn(self.R_world_body, *error[ANGLE])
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
