"""IMU samples between images, and the motion that they, or the lack of them, imply.

A motion's error has 15 numbers: the pose's (φ, δ) (see `poses`), the velocity's, v = exp(φ) v̂ + δv,
and those of the accelerometer's and the gyro's biases. This is the right-invariant error. With the
IMU's attitude R and position p, it changes as

    dφ/dt  = −R δbg
    dδ/dt  = δv − [p]× R δbg
    dδv/dt = [g]× φ − R δba − [v]× R δbg

White noise enters as the biases' errors do, and the biases walk at random.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.imu_range import is_in_range
from onboard.estimation.propagation import GRAVITY_WORLD_MPS2, strapdown_step
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array, skew
from onboard.samples import ImuSample
from onboard.slam import poses

TURN, SHIFT, VELOCITY, ACCEL_BIAS, GYRO_BIAS = (slice(i, i + 3) for i in range(0, 15, 3))
POSE, BIASES = slice(0, 6), slice(9, 15)
SIZE = 15
GRAVITY = np.array(GRAVITY_WORLD_MPS2)

_KEEP_S = 8.0
_GAP_S = 0.06  # shorter ones are bridged
# Rotors shake in a narrow band, which mostly cancels in the integral: this share of it does not.
_VIBRATION_SHARE = 0.2
_DATA_SHEET_MARGIN = 1.5


@dataclass(frozen=True)
class Motion:
    """The inertial state: pose, velocity and the IMU's biases."""

    T: Array  # of the camera, in the world
    velocity: Array = field(default_factory=lambda: np.zeros(3))  # of the IMU, in the world
    bias: Array = field(default_factory=lambda: np.zeros(6))  # accelerometer, gyro

    def retract(self, error: Array) -> "Motion":
        """By 6 numbers or by 15."""
        turn = poses.pose(poses.exp(error[TURN]), error[SHIFT])
        if len(error) < SIZE:
            return replace(self, T=turn @ self.T)
        velocity = turn[:3, :3] @ self.velocity + error[VELOCITY]
        return Motion(turn @ self.T, velocity, self.bias + error[BIASES])

    def local_coordinates(self, reference: "Motion") -> Array:
        turn = self.T[:3, :3] @ reference.T[:3, :3].T
        velocity = self.velocity - turn @ reference.velocity
        pose = poses.local_coordinates(self.T, reference.T)
        return np.concatenate([pose, velocity, self.bias - reference.bias])

    def additive_jacobian(self) -> Array:
        """The Jacobian into plain errors of the camera's position and of the velocity."""
        jacobian = np.eye(SIZE)
        jacobian[SHIFT, TURN], jacobian[VELOCITY, TURN] = -skew(self.T[:3, 3]), -skew(self.velocity)
        return jacobian


class Span(NamedTuple):
    """The steps between two times, each with its mean reading, and the noise of the whole."""

    dt_s: Array
    gyro_rps: Array
    accel_mps2: Array  # in the body's frame at the step's middle
    noise: ImuNoise

    def then(self, later: "Span") -> "Span":
        steps = (np.concatenate(pair) for pair in zip(self[:3], later[:3], strict=True))
        dt_s, gyro_rps, accel_mps2 = steps
        return Span(dt_s, gyro_rps, accel_mps2, max(self.noise, later.noise, key=lambda n: n.accel))


class ImuHistory:
    """A buffer of the IMU's recent samples."""

    def __init__(self, noise: ImuNoise) -> None:
        self._noise = noise
        self._times_s: list[float] = []
        self._readings: list[tuple[float, ...]] = []

    def add(self, sample: ImuSample) -> None:
        """A sample that is out of order or out of all range counts as missing."""
        gyro, accel, times_s = sample.gyro_body_rps, sample.accel_body_mps2, self._times_s
        if not is_in_range(sample) or (times_s and sample.t_s <= times_s[-1]):
            return
        times_s.append(sample.t_s)
        self._readings.append((*gyro, *accel))
        if times_s[0] < sample.t_s - 2 * _KEEP_S:
            old = bisect_left(times_s, sample.t_s - _KEEP_S)
            del times_s[:old], self._readings[:old]

    def between(self, from_s: float, to_s: float) -> Span | None:
        """None across a gap."""
        first = max(bisect_right(self._times_s, from_s) - 1, 0)
        end = bisect_left(self._times_s, to_s) + 1
        times_s = np.array(self._times_s[first:end]) - from_s
        length_s = to_s - from_s
        if not len(times_s) or np.diff([0.0, *times_s, length_s]).max() > _GAP_S:
            return None
        readings = np.array(self._readings[first:end])
        inside_s = times_s[(times_s > 1e-5) & (times_s < length_s - 1e-5)]
        edges_s = np.concatenate([[0.0], inside_s, [length_s]])
        dt_s = np.diff(edges_s)
        means = np.column_stack([np.interp(edges_s[1:] - dt_s / 2, times_s, r) for r in readings.T])
        gyro, accel = means[:, :3], means[:, 3:]
        return Span(dt_s, gyro, accel, self._noise_of(readings, float(dt_s.max())))

    def _noise_of(self, readings: Array, period_s: float) -> ImuNoise:
        """The data sheet's, and a share of the shaking that the samples show."""
        jumps = np.diff(readings, axis=0).reshape(-1, 2, 3)
        shaking = np.sqrt((jumps**2).sum(axis=(0, 2)) / max(6 * len(jumps), 1) * period_s)
        gyro, accel = (_VIBRATION_SHARE * shaking).tolist()
        return replace(
            self._noise,
            gyro=math.hypot(_DATA_SHEET_MARGIN * self._noise.gyro, gyro),
            accel=math.hypot(_DATA_SHEET_MARGIN * self._noise.accel, accel),
        )


def is_steady(span: Span | None) -> bool:
    """Apart from vibration, nothing changes: true at rest, and also at constant velocity."""
    if span is None or len(span.dt_s) < 4:
        return False
    readings = np.hstack([span.gyro_rps, span.accel_mps2])
    early, late = (half.mean(axis=0) for half in np.array_split(readings, 2))
    force = np.linalg.norm(early[3:] + late[3:]) / 2
    change = np.abs(late - early)
    return bool(
        change[:3].max() < 0.02 and change[3:].max() < 0.2 and abs(force - GRAVITY[2]) < 0.7
    )


def propagate(motion: Motion, span: Span, T_camera_body: Array) -> Motion:
    T = motion.T @ T_camera_body
    q, velocity, position = (
        rot.from_matrix(T[:3, :3].tolist()),
        motion.velocity.tolist(),
        T[:3, 3].tolist(),
    )
    rates, forces = span.gyro_rps - motion.bias[3:], span.accel_mps2 - motion.bias[:3]
    for rate, force, dt_s in zip(rates.tolist(), forces.tolist(), span.dt_s.tolist(), strict=True):
        q, velocity, position = strapdown_step(
            q, velocity, position, rate, force, dt_s, GRAVITY_WORLD_MPS2
        )
    T = poses.pose(np.array(rot.to_matrix(q)), position)
    return Motion(T @ poses.inverse(T_camera_body), np.array(velocity), motion.bias)


def transition(
    before: Motion, after: Motion, span: Span, T_camera_body: Array
) -> tuple[Array, Array]:
    """The error's Jacobian and added covariance, over a span short enough to be nearly straight."""
    dt_s, noise = float(span.dt_s.sum()), span.noise
    T = (before.T + after.T) @ T_camera_body / 2
    rates = error_dynamics(T, (before.velocity + after.velocity) / 2)
    rates[VELOCITY, TURN], rates[VELOCITY, ACCEL_BIAS] = skew(GRAVITY), -T[:3, :3]
    # White noise enters as a bias does.
    by_noise = rates[:, BIASES] * np.repeat([noise.accel, noise.gyro], 3)
    density = by_noise @ by_noise.T
    density[BIASES, BIASES] = np.diag(np.repeat([noise.accel_walk, noise.gyro_walk], 3) ** 2)
    return discretised(rates, density, dt_s)


def error_dynamics(T_world_body: Array, velocity: Array) -> Array:
    """How the error changes without gravity or an accelerometer."""
    R, rates = T_world_body[:3, :3], np.zeros((SIZE, SIZE))
    rates[SHIFT, VELOCITY] = np.eye(3)
    rates[:9, GYRO_BIAS] = -np.vstack([R, skew(T_world_body[:3, 3]) @ R, skew(velocity) @ R])
    return rates


def discretised(rates: Array, density: Array, dt_s: float) -> tuple[Array, Array]:
    """The transition is exact, since the rates' fourth power is zero; the noise is Simpson's."""
    step, identity = rates * (dt_s / 2), np.eye(SIZE)
    half = identity + step @ (identity + step @ (identity + step / 3) / 2)
    whole = half @ half
    return whole, dt_s / 6 * (density + 4 * half @ density @ half.T + whole @ density @ whole.T)
