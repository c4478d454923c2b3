"""The extended Kalman filter of EKF SLAM.

State, of fixed size: the motion, the hosts' poses, the shutter's readout time and the inverse
depths. A slot that is not in use has no covariance, so an image's cost does not grow with the map.

Propagation changes the motion m alone, with the F and Q of `inertial`:

    P_mm' = F P_mm Fᵀ + Q      P_mx' = F P_mx

Measurement: a landmark on the ray r of its host h, at the inverse depth ρ, appears to camera c at

    z = π(R_cᵀ (R_h r + ρ (p_h − p_c)))

before the rolling shutter's term. With G = ∂π R_cᵀ, its Jacobians (`landmarks`) are

    ∂z/∂ρ = G (p_h − p_c)      ∂z/∂(φ, δ)_h = G (−[R_h r + ρ p_h]×, ρ I) = −∂z/∂(φ, δ)_c

The update is iterated, with H taken at x̂ ⊕ δx and a Huber weight in N:

    K = P Hᵀ (H P Hᵀ + N)⁻¹      δx ← K (z − h(x̂ ⊕ δx) + H δx)      P' = P − K H P
"""

import math
from collections.abc import Callable

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import inertial, landmarks, poses
from onboard.slam.ekf.algebra import SparseRows, add_product, inverse_root, lower_times
from onboard.slam.health import MIN_FEATURES
from onboard.slam.inertial import GYRO_BIAS, POSE, SIZE, VELOCITY, Motion, Span
from onboard.slam.lens import READOUT_SIGMA_S, Lens

HOSTS, MARKS = 12, 110
_READOUT = SIZE + 6 * HOSTS
_FIRST_RHO = _READOUT + 1
_ITERATIONS = 3
_HUBER_SIGMAS = 1.5
_LASTING = 6.0  # an error that lasts over many images must count for more than its size
_GAP_GYRO, _GAP_ACCEL = 0.1, 1.0  # densities of what may happen while the IMU is silent
_SETTLED_PX = 0.2
# How each error grows with the scale.
_SCALE_SIGNS = np.concatenate(
    [np.repeat([0, 1, 1, 0, 0], 3), np.tile(np.repeat([0, 1], 3), HOSTS), [0], -np.ones(MARKS)]
)


class SlamFilter:
    """The state and its covariance, with their propagation and updates.

    Without an IMU, the gyro's bias stands for the negative of the rate of turn.
    """

    def __init__(self, lens: Lens, motion: Motion, covariance: Array) -> None:
        self.lens = lens
        self.motion = motion
        self.hosts = np.tile(np.eye(4), (HOSTS, 1, 1))
        self.marks = landmarks.no_landmarks(MARKS)
        self.is_used = np.zeros(MARKS, bool)
        self.P = np.zeros((_FIRST_RHO + MARKS,) * 2)
        self.P[:SIZE, :SIZE], self.P[_READOUT, _READOUT] = covariance, READOUT_SIGMA_S**2

    def propagate(self, span: Span) -> None:
        before, T_camera_body = self.motion, self.lens.T_camera_body
        self.motion = inertial.propagate(before, span, T_camera_body)
        self._propagate_covariance(*inertial.transition(before, self.motion, span, T_camera_body))

    def propagate_constant_velocity(
        self, dt_s: float, accel_density: float, turn_density: float
    ) -> None:
        """Constant velocity and rate of turn (Agarwal, 3.1.12)."""
        rates = inertial.error_dynamics(self.motion.T, self.motion.velocity)
        density = np.diag(np.repeat([0, 0, accel_density, 0, turn_density], 3) ** 2)
        self._extrapolate(dt_s, -self.motion.bias[3:])
        self._propagate_covariance(*inertial.discretised(rates, density, dt_s))

    def propagate_across_gap(self, dt_s: float, rate_camera_rps: Array) -> None:
        """The same for an IMU that is silent, whose biases must stay as they are."""
        rates = inertial.error_dynamics(self.motion.T, self.motion.velocity)
        by_gyro = _GAP_GYRO * rates[:, GYRO_BIAS]
        density = by_gyro @ by_gyro.T
        density[VELOCITY, VELOCITY] += np.eye(3) * _GAP_ACCEL**2
        rates[:, GYRO_BIAS] = 0.0
        self._extrapolate(dt_s, rate_camera_rps)
        self._propagate_covariance(*inertial.discretised(rates, density, dt_s))

    def free_hosts(self) -> Array:
        return np.setdiff1d(np.arange(HOSTS), self.marks["host"][self.is_used])

    def augment(self, marks: Array) -> Array:
        """With the present pose as their host (Agarwal, 3.1.8). Returns their slots."""
        host, slots = self.free_hosts()[0], np.flatnonzero(~self.is_used)[: len(marks)]
        rows = slice(SIZE + 6 * host, SIZE + 6 * host + 6)
        self.hosts[host] = self.motion.T
        self.P[rows] = self.P[POSE]
        self.P[:, rows] = self.P[:, POSE]
        self.marks[slots], self.is_used[slots] = marks, True
        self.marks["host"][slots] = host
        # Guesses that are all alike are also wrong alike: many of them must not tell the scale.
        shared = np.where(landmarks.is_mature(marks), 0.0, marks["sigma"])
        block = np.ix_(_FIRST_RHO + slots, _FIRST_RHO + slots)
        self.P[block] = np.diag(marks["sigma"] ** 2) + np.outer(shared, shared)
        return slots

    def marginalise(self, slots: Array) -> None:
        """In covariance form, that is to drop their rows and columns."""
        self.is_used[slots] = False
        self.P[_FIRST_RHO + slots] = self.P[:, _FIRST_RHO + slots] = 0.0

    def add_scale_covariance(self, variance: float, with_motion: Array) -> None:
        """One error common to all depths of a map with a single host, which is the present pose.
        `with_motion` is its covariance with the motion's error."""
        mode, cross = np.zeros((2, len(self.P)))
        mode[_FIRST_RHO:] = -self.marks["rho"] * self.is_used
        cross[:SIZE], cross[SIZE : SIZE + 6] = with_motion, with_motion[POSE]
        mixed = np.outer(mode, cross + variance / 2 * mode)
        self.P += mixed + mixed.T

    def residuals(self, slots: Array, pixels: Array, twist: Array) -> landmarks.Residuals:
        T, marks = self.motion.T, self.marks[slots]
        return landmarks.residuals_from(self.lens, T, self.hosts, marks, pixels, twist)

    def jacobian(self, slots: Array, errors: landmarks.Residuals) -> SparseRows:
        """H, with the rows of x and y in turn."""
        columns = np.empty((len(slots), 14), np.int64)
        columns[:, :6], columns[:, 12], columns[:, 13] = range(6), _READOUT, _FIRST_RHO + slots
        columns[:, 6:12] = SIZE + 6 * self.marks["host"][slots, None] + np.arange(6)
        parts = (
            -errors.jacobian_host,
            errors.jacobian_host,
            errors.jacobian_readout,
            errors.jacobian_rho,
        )
        return SparseRows(columns.repeat(2, 0), np.dstack(parts).reshape(-1, 14))

    def update(
        self, slots: Array, pixels: Array, sigmas_px: Array, twist_at: Callable[[Array], Array]
    ) -> None:
        """Iterated, since a new landmark's depth is far from where it was linearised, and the
        camera's twist follows from its pose."""
        start = (self.motion, self.hosts, self.lens, self.marks["rho"].copy())
        sigmas_px = np.hypot(sigmas_px, _LASTING * self._unmodelled_px(slots))
        step, variances = np.zeros(len(self.P)), np.repeat(sigmas_px**2, 2)
        is_linear, twist = False, twist_at(self.motion.T)
        for iteration in range(_ITERATIONS):
            errors = self.residuals(slots, pixels, twist)
            if not is_linear:
                if iteration:
                    excess = np.hypot(*errors.px.T) / (_HUBER_SIGMAS * sigmas_px)
                    variances = np.repeat(sigmas_px**2 * np.maximum(excess, 1.0), 2)
                H = self.jacobian(slots, errors)
                cross = H.times(self.P)
                whitener = inverse_root(H.times(cross.T), variances)
                whitened = lower_times(whitener, cross)
            innovation_px = H.times(step[:, None])[:, 0] - errors.px.ravel()
            before, step = step, (whitener @ innovation_px) @ whitened
            self.motion, self.hosts, self.lens, self.marks["rho"] = start
            self._inject_error(step)
            is_linear = np.abs(step - before)[_FIRST_RHO:].max() < 0.03 * np.abs(start[3]).max()
            assumed, twist = twist, twist_at(self.motion.T)
            if is_linear and self._skew_px(twist - assumed, slots) < _SETTLED_PX:
                break
        self._update_covariance(whitened)
        self._carry_scale(step, slots)

    def zero_velocity_update(self, sigma_mps: float) -> None:
        """h = v, measured as 0, with H δx = δv − [v]× φ."""
        H = self.motion.additive_jacobian()[VELOCITY]
        cross = H @ self.P[:SIZE]
        root = np.linalg.cholesky(cross[:, :SIZE] @ H.T + np.eye(3) * sigma_mps**2)
        whitened = np.linalg.solve(root, cross)
        self._inject_error(np.linalg.solve(root, -self.motion.velocity) @ whitened)
        self._update_covariance(whitened)

    def _skew_px(self, twist: Array, slots: Array) -> float:
        """About how far this twist moves the first and the last row."""
        rate_rps = math.hypot(*twist[:3]) + math.hypot(*twist[3:]) * self.marks["rho"][slots].mean()
        return self.lens.camera.fx * abs(self.lens.readout_s) / 2 * rate_rps

    def _unmodelled_px(self, slots: Array) -> Array:
        """A pixel moves by the product of baseline and inverse depth. Where both are uncertain,
        as at take-off, the product of their errors is missing from the linear model."""
        by_pose, each = poses.about(self.motion.T[:3, 3])[3:], np.arange(HOSTS)
        hosts = self.P[SIZE:_READOUT, SIZE:_READOUT].reshape(HOSTS, 6, HOSTS, 6)[each, :, each]
        apart = self.P[POSE, POSE] + hosts - 2 * self.P[SIZE:_READOUT, POSE].reshape(HOSTS, 6, 6)
        variances = (apart * (by_pose.T @ by_pose)).sum(axis=(1, 2)) / 3
        sigmas = np.sqrt(np.abs(variances))[self.marks["host"][slots]]
        return self.lens.camera.fx * sigmas * self.marks["sigma"][slots]

    def _carry_scale(self, step: Array, slots: Array) -> None:
        """Images cannot tell the scale, but which errors make up a change of scale depends on the
        estimate. The covariance must follow it, or the next update would seem to tell some."""
        slots = slots[landmarks.is_mature(self.marks)[slots]]  # mere guesses do not say what it is
        if len(slots) < MIN_FEATURES:
            return
        rho = self.marks["rho"][slots]
        scale_error = np.zeros(len(step))
        scale_error[_FIRST_RHO + slots] = -rho / (rho @ rho + 1e-9)
        change, cross = step * _SCALE_SIGNS, self.P @ scale_error
        pair = np.array([change, cross + change * (cross @ scale_error) / 2])
        self.P = add_product(self.P, pair, pair[::-1], 1.0)

    def _extrapolate(self, dt_s: float, rate_camera_rps: Array) -> None:
        T, velocity = self.motion.T, self.motion.velocity
        T = poses.pose(T[:3, :3] @ poses.exp(rate_camera_rps * dt_s), T[:3, 3] + velocity * dt_s)
        self.motion = Motion(T, velocity, self.motion.bias)

    def _propagate_covariance(self, transition: Array, noise: Array) -> None:
        self.P[:SIZE] = transition @ self.P[:SIZE]
        own = self.P[:SIZE, :SIZE] @ transition.T + noise
        self.P[:SIZE, :SIZE] = (own + own.T) / 2
        self.P[SIZE:, :SIZE] = self.P[:SIZE, SIZE:].T

    def _inject_error(self, step: Array) -> None:
        self.motion = self.motion.retract(step[:SIZE])
        self.hosts = poses.retract_all(self.hosts, step[SIZE:_READOUT].reshape(-1, 6))
        self.lens = self.lens.with_readout(self.lens.readout_s + step[_READOUT])
        self.marks["rho"] += step[_FIRST_RHO:]

    def _update_covariance(self, whitened_cross: Array) -> None:
        self.P = add_product(self.P, whitened_cross, whitened_cross, -1.0)
        self.marks["sigma"] = np.sqrt(np.abs(self.P.diagonal()[_FIRST_RHO:]))
