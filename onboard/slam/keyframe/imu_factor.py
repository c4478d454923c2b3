"""What the IMU says of the motion from one frame to the next, preintegrated by gtsam.

The samples give ΔR, Δv and Δp in frame i, to first order in its biases (Forster et al.). The factor
holds, within the preintegration's covariance,

    R_j = R_i ΔR
    v_j = v_i + g Δt + R_i Δv
    p_j = p_i + v_i Δt + g Δt²/2 + R_i Δp

and b_j = b_i within walk √Δt. Across a gap, v_j = v_i and p_j − p_i = (v_i + v_j) Δt/2 loosely
stand in. At rest, v_j = 0 and p_j = p_i are added: a zero-velocity factor. gtsam's Jacobians are by
errors in the body's frame, and are turned into those of `inertial`.
"""

import numpy as np

from onboard.geometry.arrays import Array, skew
from onboard.slam import poses
from onboard.slam.inertial import BIASES, GRAVITY, POSE, SHIFT, SIZE, TURN, VELOCITY, Motion, Span
from onboard.slam.keyframe.library import load_gtsam

_REINTEGRATE = np.repeat([0.1, 0.005], 3)  # a bias that has moved this far needs a new integral
_STILL_SIGMA_M, _STILL_SIGMA_MPS = 0.003, 0.01
_GAP_ACCEL_MPS2, _GAP_WALK = 2.0, np.repeat([3e-3, 1e-4], 3)


class ImuFactor:
    """The constraint between two frames' motions.

    Without a span, the IMU had a gap: all that holds then is that speed changes gradually.
    """

    def __init__(self, span: Span | None, dt_s: float, is_still: bool = False) -> None:
        self.span = span
        self.dt_s = dt_s
        self.is_still = is_still
        self._bias = np.full(6, np.inf)

    def then(self, later: "ImuFactor") -> "ImuFactor":
        span = self.span.then(later.span) if self.span and later.span else None
        return ImuFactor(span, self.dt_s + later.dt_s, self.is_still and later.is_still)

    def increments(self, bias: Array) -> tuple[Array, Array, Array]:
        """Rotation, velocity and position in the first frame, without gravity."""
        self._preintegrate(bias)
        return self._sum.deltaRij().matrix(), self._sum.deltaVij(), self._sum.deltaPij()

    def rows(self, first: Motion, second: Motion, T_camera_body: Array) -> Array:
        """Whitened: the Jacobian by both motions' errors, and then the residual."""
        parts = [self._bias_walk(first, second)]
        if self.span:
            parts.append(self._integrated(first, second, T_camera_body))
        else:
            parts.append(self._coasting(first, second))
        if self.is_still:
            shift = _plain(first, second, SHIFT, second.T[:3, 3] - first.T[:3, 3], -1.0)
            speed = _plain(first, second, VELOCITY, second.velocity, 0.0)
            parts += [shift / _STILL_SIGMA_M, speed / _STILL_SIGMA_MPS]
        return np.vstack(parts)

    def _bias_walk(self, first: Motion, second: Motion) -> Array:
        walk = _GAP_WALK
        if self.span:
            walk = np.repeat([self.span.noise.accel_walk, self.span.noise.gyro_walk], 3)
        rows = np.zeros((6, 2 * SIZE + 1))
        rows[:, BIASES], rows[:, SIZE + 9 : -1] = -np.eye(6), np.eye(6)
        rows[:, -1] = second.bias - first.bias
        return rows / (np.maximum(walk, 1e-6) * np.sqrt(self.dt_s))[:, None]

    def _coasting(self, first: Motion, second: Motion) -> Array:
        dt_s = self.dt_s
        change = _plain(first, second, VELOCITY, second.velocity - first.velocity, -1.0)
        total = _plain(first, second, VELOCITY, second.velocity + first.velocity, 1.0)
        shift = _plain(first, second, SHIFT, second.T[:3, 3] - first.T[:3, 3], -1.0)
        sigma_mps = _GAP_ACCEL_MPS2 * dt_s
        return np.vstack([change, (shift - total * dt_s / 2) / (dt_s / 2)]) / sigma_mps

    def _integrated(self, first: Motion, second: Motion, T_camera_body: Array) -> Array:
        gtsam = load_gtsam()
        if (np.abs(first.bias - self._bias) > _REINTEGRATE).any():
            self._preintegrate(first.bias)
        bodies = first.T @ T_camera_body, second.T @ T_camera_body
        values = gtsam.Values()
        values.insert(0, gtsam.Pose3(bodies[0]))
        values.insert(1, first.velocity)
        values.insert(2, gtsam.Pose3(bodies[1]))
        values.insert(3, second.velocity)
        values.insert(4, gtsam.imuBias.ConstantBias(first.bias[:3], first.bias[3:]))
        A, b = self._factor.linearize(values).jacobian()
        rows = np.zeros((9, 2 * SIZE + 1))
        for k, (motion, T) in enumerate(zip((first, second), bodies, strict=True)):
            # gtsam's errors of a pose are in the body's frame.
            by_pose, by_velocity = A[:, 9 * k : 9 * k + 6], A[:, 9 * k + 6 : 9 * k + 9]
            ours = rows[:, SIZE * k :]
            in_world = (by_pose.reshape(-1, 3) @ T[:3, :3].T).reshape(9, 6)
            ours[:, POSE], ours[:, VELOCITY] = in_world @ poses.about(T[:3, 3]), by_velocity
            ours[:, TURN] -= by_velocity @ skew(motion.velocity)
        rows[:, BIASES], rows[:, -1] = A[:, 18:], -b
        return rows

    def _preintegrate(self, bias: Array) -> None:
        assert self.span
        gtsam, noise = load_gtsam(), self.span.noise
        params = gtsam.PreintegrationParams(GRAVITY)
        params.setGyroscopeCovariance(np.eye(3) * noise.gyro**2)
        params.setAccelerometerCovariance(np.eye(3) * noise.accel**2)
        params.setIntegrationCovariance(np.eye(3) * 1e-7)
        self._bias = bias
        self._sum = gtsam.PreintegratedImuMeasurements(
            params, gtsam.imuBias.ConstantBias(bias[:3], bias[3:])
        )
        steps_s, rates, forces, _ = self.span
        forces = forces + np.cross(rates, forces) * (steps_s[:, None] / 2)  # at each step's start
        for dt_s, gyro, accel in zip(steps_s.tolist(), rates, forces, strict=True):
            self._sum.integrateMeasurement(accel, gyro, dt_s)
        self._factor = gtsam.ImuFactor(0, 1, 2, 3, 4, self._sum)


def _plain(first: Motion, second: Motion, part: slice, residual: Array, first_sign: float) -> Array:
    """The rows of the second's position or velocity, plus or minus the first's."""
    by_first, by_second = first.additive_jacobian()[part], second.additive_jacobian()[part]
    return np.column_stack([first_sign * by_first, by_second, residual])
