"""The filter's state, of fixed size: the motion, the hosts' poses and the inverse depths.

A slot that is not in use has no covariance, so the cost of an image does not grow with the map.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from onboard.geometry.arrays import Array
from onboard.slam import inertial, landmarks, poses
from onboard.slam.inertial import GYRO_BIAS, POSE, SIZE, VELOCITY, Motion, Span
from onboard.slam.lens import Lens

HOSTS, MARKS = 12, 110
_FIRST_RHO = SIZE + 6 * HOSTS
_ITERATIONS = 3
_HUBER_SIGMAS = 1.5
_LASTING = 6.0  # an error that lasts over many images must count for more than its size
_GAP_GYRO, _GAP_ACCEL = 0.1, 1.0  # densities of what may happen while the IMU is silent


class Linearised(NamedTuple):
    innovation_px: Array  # measured less predicted, x and y in turn
    H: Array


class Filter:
    """Without an IMU, the gyro's bias stands for the negative of the rate of turn."""

    def __init__(self, lens: Lens, motion: Motion, covariance: Array) -> None:
        self.lens = lens
        self.motion = motion
        self.hosts = np.tile(np.eye(4), (HOSTS, 1, 1))
        self.marks = landmarks.no_landmarks(MARKS)
        self.is_used = np.zeros(MARKS, bool)
        self.P = np.zeros((_FIRST_RHO + MARKS,) * 2)
        self.P[:SIZE, :SIZE] = covariance

    def follow_imu(self, span: Span) -> None:
        before, T_camera_body = self.motion, self.lens.T_camera_body
        self.motion = inertial.propagate(before, span, T_camera_body)
        self._spread(*inertial.transition(before, self.motion, span, T_camera_body))

    def coast(self, dt_s: float, accel_density: float, turn_density: float) -> None:
        """Constant velocity and rate of turn (Agarwal, 3.1.12)."""
        rates = inertial.error_rates(self.motion.T, self.motion.velocity)
        density = np.diag(np.repeat([0, 0, accel_density, 0, turn_density], 3) ** 2)
        self._drift(dt_s, -self.motion.bias[3:])
        self._spread(*inertial.discretised(rates, density, dt_s))

    def bridge_gap(self, dt_s: float, rate_camera_rps: Array) -> None:
        """The same for an IMU that is silent, whose biases must stay as they are."""
        rates = inertial.error_rates(self.motion.T, self.motion.velocity)
        by_gyro = _GAP_GYRO * rates[:, GYRO_BIAS]
        density = by_gyro @ by_gyro.T
        density[VELOCITY, VELOCITY] += np.eye(3) * _GAP_ACCEL**2
        rates[:, GYRO_BIAS] = 0.0
        self._drift(dt_s, rate_camera_rps)
        self._spread(*inertial.discretised(rates, density, dt_s))

    def free_hosts(self) -> Array:
        return np.setdiff1d(np.arange(HOSTS), self.marks["host"][self.is_used])

    def add(self, marks: Array) -> Array:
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

    def remove(self, slots: Array) -> None:
        self.is_used[slots] = False
        self.P[_FIRST_RHO + slots] = self.P[:, _FIRST_RHO + slots] = 0.0

    def doubt_scale(self, share: float) -> None:
        """One error common to the speed and all depths, for a map with a single host."""
        mode = np.zeros(len(self.P))
        mode[VELOCITY], mode[_FIRST_RHO:] = self.motion.velocity, -self.marks["rho"] * self.is_used
        self.P += share**2 * np.outer(mode, mode)

    def linearise(self, slots: Array, pixels: Array) -> Linearised:
        marks, each = self.marks[slots], np.arange(len(slots))
        errors = landmarks.residuals_from(self.lens, self.motion.T, self.hosts, marks, pixels)
        H = np.zeros((len(slots), len(self.P), 2))
        by_host = errors.by_host.swapaxes(1, 2)
        H[:, POSE] = -by_host
        H[each[:, None], SIZE + 6 * marks["host"][:, None] + np.arange(6)] = by_host
        H[each, _FIRST_RHO + slots] = errors.by_rho
        return Linearised(-errors.px.ravel(), H.swapaxes(1, 2).reshape(-1, len(self.P)))

    def update(self, slots: Array, pixels: Array, sigmas_px: Array) -> None:
        """Iterated, since a new landmark's depth is far from where it was linearised."""
        start = (self.motion, self.hosts.copy(), self.marks["rho"].copy())
        sigmas_px = np.hypot(sigmas_px, _LASTING * self._unmodelled_px(slots))
        step, variances = np.zeros(len(self.P)), np.repeat(sigmas_px**2, 2)
        for iteration in range(_ITERATIONS):
            innovation_px, H = self.linearise(slots, pixels)
            if iteration:
                excess = np.hypot(*innovation_px.reshape(-1, 2).T) / (_HUBER_SIGMAS * sigmas_px)
                variances = np.repeat(sigmas_px**2 * np.maximum(excess, 1.0), 2)
            cross = H @ self.P
            root = cho_factor(cross @ H.T + np.diag(variances), lower=True, check_finite=False)
            before, step = (
                step,
                cho_solve(root, innovation_px + H @ step, check_finite=False) @ cross,
            )
            self.motion, self.hosts, self.marks["rho"] = start
            self._move(step)
            if np.abs(step - before)[_FIRST_RHO:].max() < 0.03 * np.abs(start[2]).max():
                break
        self._shrink(solve_triangular(root[0], cross, lower=True, check_finite=False))
        self._carry_scale(step, slots)

    def hold_still(self, sigma_mps: float) -> None:
        H = self.motion.to_plain_errors()[VELOCITY]
        cross = H @ self.P[:SIZE]
        root = np.linalg.cholesky(cross[:, :SIZE] @ H.T + np.eye(3) * sigma_mps**2)
        whitened = np.linalg.solve(root, cross)
        self._move(np.linalg.solve(root, -self.motion.velocity) @ whitened)
        self._shrink(whitened)

    def _unmodelled_px(self, slots: Array) -> Array:
        """A pixel moves by the product of baseline and inverse depth. Where both are in doubt,
        as at take-off, the product of their errors is missing from the linear model."""
        by_pose, each = poses.about(self.motion.T[:3, 3])[3:], np.arange(HOSTS)
        rows = np.zeros((HOSTS, 3, _FIRST_RHO))
        rows[:, :, POSE] = by_pose
        rows[each[:, None], :, SIZE + 6 * each[:, None] + np.arange(6)] = -by_pose.T
        variances = (rows @ self.P[:_FIRST_RHO, :_FIRST_RHO] * rows).sum(axis=(1, 2)) / 3
        marks = self.marks[slots]
        return self.lens.camera.fx * np.sqrt(np.abs(variances))[marks["host"]] * marks["sigma"]

    def _carry_scale(self, step: Array, slots: Array) -> None:
        """Images cannot tell the scale, but which errors make up a change of scale depends on the
        estimate. The covariance must follow it, or the next update would seem to tell some."""
        if landmarks.is_mature(self.marks[slots]).mean() < 0.5:
            return  # mere guesses do not say what the scale is
        rho = self.marks["rho"][slots]
        scale_error = np.zeros(len(step))
        scale_error[_FIRST_RHO + slots] = -rho / (rho @ rho + 1e-9)
        signs = np.concatenate(
            [np.repeat([0, 1, 1, 0, 0], 3), np.tile(np.repeat([0, 1], 3), HOSTS)]
        )
        change = step * np.concatenate([signs, -np.ones(MARKS)])
        cross = self.P @ scale_error
        mixed = np.outer(change, cross + change * (cross @ scale_error) / 2)
        self.P += mixed + mixed.T

    def _drift(self, dt_s: float, rate_camera_rps: Array) -> None:
        T, velocity = self.motion.T, self.motion.velocity
        T = poses.pose(T[:3, :3] @ poses.exp(rate_camera_rps * dt_s), T[:3, 3] + velocity * dt_s)
        self.motion = Motion(T, velocity, self.motion.bias)

    def _spread(self, transition: Array, noise: Array) -> None:
        self.P[:SIZE] = transition @ self.P[:SIZE]
        self.P[:, :SIZE] = self.P[:, :SIZE] @ transition.T
        self.P[:SIZE, :SIZE] += noise

    def _move(self, step: Array) -> None:
        self.motion = self.motion.moved(step[:SIZE])
        errors = step[SIZE:_FIRST_RHO].reshape(-1, 6)
        self.hosts = np.array([poses.moved(T, e) for T, e in zip(self.hosts, errors, strict=True)])
        self.marks["rho"] += step[_FIRST_RHO:]

    def _shrink(self, whitened_cross: Array) -> None:
        P = self.P - whitened_cross.T @ whitened_cross
        self.P = (P + P.T) / 2
        self.marks["sigma"] = np.sqrt(np.abs(self.P.diagonal()[_FIRST_RHO:]))
