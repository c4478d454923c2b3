"""Metric velocity from bearings at earlier stations and the IMU between (Lippiello et al., II-B).

All vectors are in the present frame. A station that is `age` old stood at −age × velocity + bend
(equation 11). Each feature's distance is eliminated by itself, so the cost is linear in features.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from onboard.geometry.arrays import Array

MIN_ACCEL_MPS2 = 0.2
_MIN_PARALLAX_SIGMAS = 4.0
_MAX_CONDITION = 1e11
_SLIP = 0.02  # of its way, a tracked corner slides along what it lies on
_OUTLIER_SIGMAS = 2.5
_MAX_REFINEMENTS = 6
_SETTLED = 0.02  # the last step, as a share of the speed


class Singularity(Enum):
    """Why the velocity cannot be solved for."""

    CONSTANT_VELOCITY = auto()
    NO_PARALLAX = auto()  # the features lie along the motion, or there is none


@dataclass(frozen=True)
class Stations:
    """Earlier camera positions and the features' bearings from them, the latest first."""

    ages_s: Array
    bends_m: Array  # stations by 3
    now: Array  # unit bearings, features by 3
    then: Array  # de-rotated, features by stations by 3; NaN from where a feature was not yet seen
    noise_rad: float = 0.0  # what tracking adds from one station to the next

    def places_m(self, velocity_mps: Array) -> Array:
        return self.bends_m - self.ages_s[:, None] * velocity_mps

    def with_parallax(self) -> "Stations":
        """Only the features that can tell something."""
        moved_rad = np.linalg.norm(np.nan_to_num(self.then - self.now[:, None]), axis=2)
        least_rad = _MIN_PARALLAX_SIGMAS * self.noise_rad + 1e-7
        telling = moved_rad.max(axis=1, initial=0.0) > least_rad
        return Stations(
            self.ages_s, self.bends_m, self.now[telling], self.then[telling], self.noise_rad
        )


class Solution(NamedTuple):
    """A metric velocity, with the uncertainty of its size."""

    velocity_mps: Array
    speed_sigma_mps: float  # from the bearings' noise alone


class BearingInformation(NamedTuple):
    """Normal equations in the errors of velocity, of acceleration and of the gyro's bias."""

    information: Array
    information_vector: Array


def solve(stations: Stations, min_accel_mps2: float = MIN_ACCEL_MPS2) -> Solution | Singularity:
    stations = stations.with_parallax()
    if not len(stations.now):
        return Singularity.NO_PARALLAX
    if acceleration_mps2(stations) < min_accel_mps2:
        return Singularity.CONSTANT_VELOCITY
    velocity_mps = _solve_linear(stations)
    if velocity_mps is None:
        return Singularity.NO_PARALLAX
    return _refine(stations, velocity_mps) if stations.noise_rad else Solution(velocity_mps, 0.0)


def acceleration_mps2(stations: Stations) -> float:
    """The part of the bends that no velocity could explain, as a steady acceleration."""
    ages_s = stations.ages_s
    across = np.eye(len(ages_s)) - np.outer(ages_s, ages_s) / (ages_s @ ages_s)
    unit_m = float(np.linalg.norm(across @ (0.5 * ages_s**2)))
    return float(np.linalg.norm(across @ stations.bends_m)) / unit_m if unit_m > 1e-12 else 0.0


def _solve_linear(stations: Stations) -> Array | None:
    """Equation 15, with cross products for the ratios of 13 and 14, so that any bearing serves."""
    ages_s, seen = stations.ages_s, np.isfinite(stations.then[:, :, :1, None])
    then = np.nan_to_num(stations.then)
    across = (np.eye(3) - then[..., :, None] * then[..., None, :]) * seen
    by_distance = np.einsum("fsij,fj->fsi", across, stations.now)
    own = np.einsum("fsi,fsi->f", by_distance, by_distance)
    shared = np.einsum("s,fsi->fi", ages_s, by_distance)
    own_side = np.einsum("fsi,si->f", by_distance, stations.bends_m)
    across = across.sum(axis=0)
    whole = np.einsum("s,sij->ij", ages_s**2, across)
    normal = whole - (shared.T / own) @ shared
    side = np.einsum("s,sij,sj->i", ages_s, across, stations.bends_m) - (own_side / own) @ shared
    if np.linalg.eigvalsh(normal)[0] * _MAX_CONDITION < whole.trace():
        return None
    return np.linalg.solve(normal, side)


def _refine(stations: Stations, velocity_mps: Array) -> Solution | Singularity:
    """Noise shrinks the linear solution, whose errors are in metres. Errors in angle do not."""
    for _ in range(_MAX_REFINEMENTS):
        information, information_vector = linearise_bearings(stations, velocity_mps)
        covariance = np.linalg.inv(information[:3, :3] + 1e-9 * np.eye(3))
        step_mps, speed2 = covariance @ information_vector[:3], velocity_mps @ velocity_mps + 1e-12
        # Bearings are linear in the reciprocal of the speed, so the step is taken in that.
        along = step_mps @ velocity_mps / speed2
        if along >= 1.0:
            break
        sigma_mps = math.sqrt(abs(velocity_mps @ covariance @ velocity_mps) / speed2)
        velocity_mps = (velocity_mps * (1.0 - along) + step_mps) / (1.0 - along)
        if step_mps @ step_mps < _SETTLED**2 * speed2:
            return Solution(velocity_mps, sigma_mps)
    return Singularity.CONSTANT_VELOCITY  # the images show too little of the IMU's acceleration


def nearness_per_m(stations: Stations, velocity_mps: Array) -> Array:
    """Each feature's inverse distance: equation 1, over all the stations that saw it."""
    by_place = np.nan_to_num(_cross(stations.then, stations.places_m(velocity_mps)))
    parallax = np.nan_to_num(_cross(stations.then, stations.now[:, None]))
    return (by_place * parallax).sum(axis=(1, 2)) / ((by_place**2).sum(axis=(1, 2)) + 1e-18)


def expected_bearings(
    stations: Stations, velocity_mps: Array, nearness: Array
) -> tuple[Array, Array]:
    """What `then` should be, and its Jacobian by the nine errors and then by nearness."""
    places_m, ages_s = stations.places_m(velocity_mps), stations.ages_s[:, None, None]
    rays = stations.now[:, None] - nearness[:, None, None] * places_m
    lengths = np.linalg.norm(rays, axis=2, keepdims=True) + 1e-12
    rays = rays / lengths
    turning = (np.eye(3) - rays[..., :, None] * rays[..., None, :]) / lengths[..., None]
    by_place = turning * -nearness[:, None, None, None]
    by_rate = _cross(np.eye(3), rays[..., None, :])
    parts = (-ages_s * by_place, 0.5 * ages_s**2 * by_place, ages_s * by_rate)
    return rays, np.concatenate([*parts, -turning @ places_m[..., None]], axis=3)


def linearise_bearings(stations: Stations, velocity_mps: Array) -> BearingInformation:
    """Linearised at `velocity_mps`. It holds at constant velocity too, less the speed."""
    expected, jacobian = expected_bearings(
        stations, velocity_mps, nearness_per_m(stations, velocity_mps)
    )
    rows = np.concatenate([jacobian, (stations.then - expected)[..., None]], axis=3)
    # A tracker's error accumulates, so it is the steps between stations that are independent.
    steps = np.diff(stations.then, axis=1, prepend=stations.now[:, None])
    sigmas = np.hypot(stations.noise_rad, _SLIP * np.linalg.norm(steps, axis=2))
    rows = np.diff(rows, axis=1, prepend=0.0) / sigmas[..., None, None]
    rows = np.where(np.isfinite(sigmas)[..., None, None], rows, 0.0).reshape(len(rows), -1, 11)
    normal = rows.swapaxes(1, 2) @ rows
    normal -= normal[:, :, 9:10] * normal[:, 9:10, :] / (normal[:, 9:10, 9:10] + 1e-12)
    misfits = normal[:, 10, 10] / (2 * np.isfinite(sigmas).sum(axis=1) - 1)
    usual = max(float(np.median(misfits)), 1.0)
    weights = 1.0 / (1.0 + (misfits / (usual * _OUTLIER_SIGMAS)) ** 2)
    total = np.einsum("f,fij->ij", weights, normal)
    return BearingInformation(total[:9, :9], total[:9, 10])


def _cross(a: Array, b: Array) -> Array:
    """As `np.cross`, without its overhead."""
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead]
