"""The closed form on a real IMU, whose gravity and biases it takes for known.

An inertial filter (`strapdown`) supplies those, takes each solution with its dependence on their
errors, and carries the scale through the singular cases.

The bearings give an information matrix Λ and vector η on the errors of velocity, of acceleration
and of the gyro's bias:

    J δx = (δv, [g]× δθ − δba, δbg)

Λ is singular at constant velocity, so the update does not invert it. With N the noise of those
three over the window, and m the number of windows that share each stretch of it,

    K = P Jᵀ (m I + Λ (J P Jᵀ + m N))⁻¹      δx = K η      P' = P − K Λ J P
"""

from dataclasses import dataclass

import numpy as np

from onboard.estimation import closed_form
from onboard.estimation.closed_form import BearingInformation, Singularity, Solution, Stations
from onboard.estimation.strapdown import ACCEL_BIAS, ANGLE, GYRO_BIAS, SIZE, VELOCITY, Strapdown
from onboard.geometry.arrays import Array, skew
from onboard.samples import Sample

_MIN_FEATURES = 6
_MAX_SPEED_SHARE = 0.1  # a solution less sure than this is as good as singular
_AGREEMENT_SIGMAS = 3.0
_VELOCITY_NOISE_MPS = 0.01
_MAX_DEPTH_SHARE = 0.12  # the uncertainty of a point in the depth map, over its distance
_MAX_DEPTH_M = 8.0
_MIN_BASELINE_M = 0.1  # turning on the spot, a tracker's slip would pass for parallax
_MAX_MISFIT = 0.12  # of a feature's parallax, the part that the motion cannot explain


@dataclass(slots=True)
class DepthMap(Sample):
    """The triangulated points of one image. A point keeps its id while it is tracked."""

    position_world_m: Array
    ids: Array
    points_world_m: Array
    tracked: int  # features followed since the last station, with or without a depth


def make_stations(
    inertial: Strapdown, times_s: Array, bearings: Array, lever_m: Array, noise_rad: float
) -> tuple[Stations, Array]:
    """From an image and earlier ones, latest first. Also gives the velocity at that image.

    `bearings` is features by images by 3, each in the body's frame of its time.
    """
    past = inertial.propagate_back(times_s)
    turned = np.einsum("sij,fsj->fsi", past.R_now_then, bearings)
    ages_s, gained_mps = times_s[0] - times_s[1:], past.gained_mps[0]
    places_m = past.bend_m + past.R_now_then @ lever_m
    bends_m = places_m[1:] - places_m[0] - ages_s[:, None] * gained_mps
    stations = Stations(ages_s, bends_m, turned[:, 0], turned[:, 1:], noise_rad)
    return stations, inertial.velocity_body_mps - gained_mps


def fuse(
    inertial: Strapdown, stations: Stations, velocity_mps: Array, min_accel_mps2: float
) -> Solution | Singularity:
    """Call once for each station, with the results of `make_stations`.

    At constant velocity the bearings say nothing of the speed, but they do say that it has not
    changed. So the same equations are applied about the carried velocity, which holds the scale.
    """
    inertial.propagate_covariance()
    if _is_still(stations):  # it has come back to where it was, give or take what would not show
        age_s = stations.ages_s[-1]
        information = np.diag([(age_s / (_MAX_DEPTH_M * stations.noise_rad)) ** 2] * 3 + [0.0] * 6)
        information_vector = information[:, :3] @ stations.places_m(velocity_mps)[-1] / age_s
        _update(inertial, stations, BearingInformation(information, information_vector))
        return Singularity.NO_PARALLAX
    stations = stations.with_parallax()
    if len(stations.now) < _MIN_FEATURES:
        return Singularity.NO_PARALLAX
    result, about_mps = closed_form.solve(stations, min_accel_mps2), velocity_mps
    if isinstance(result, Solution):
        speed_mps = float(np.linalg.norm(result.velocity_mps))
        sigma_mps = np.sqrt(inertial.velocity_covariance.trace() + result.speed_sigma_mps**2)
        if not result.speed_sigma_mps < _MAX_SPEED_SHARE * speed_mps:
            result = Singularity.CONSTANT_VELOCITY
        elif np.linalg.norm(result.velocity_mps - velocity_mps) < _AGREEMENT_SIGMAS * sigma_mps:
            about_mps = result.velocity_mps
    information, information_vector = closed_form.linearise_bearings(stations, about_mps)
    information_vector = information_vector + information[:, :3] @ (about_mps - velocity_mps)
    _update(inertial, stations, BearingInformation(information, information_vector))
    return result


def _is_still(stations: Stations) -> bool:
    moved_rad = np.linalg.norm(stations.then[:, -1] - stations.now, axis=1)
    moved_rad = moved_rad[np.isfinite(moved_rad)]
    is_most = len(moved_rad) >= max(0.7 * len(stations.now), _MIN_FEATURES)
    return is_most and bool(np.quantile(moved_rad, 0.8) < 2.0 * stations.noise_rad)


def _update(inertial: Strapdown, stations: Stations, bearings: BearingInformation) -> None:
    information, information_vector = bearings
    jacobian = np.zeros((9, SIZE))
    jacobian[:3, VELOCITY] = jacobian[6:, GYRO_BIAS] = np.eye(3)
    jacobian[3:6, ANGLE], jacobian[3:6, ACCEL_BIAS] = skew(inertial.gravity_body_mps2), -np.eye(3)
    # Each stretch between stations is used once for every window that holds it.
    uses, span_s = len(stations.ages_s), stations.ages_s[-1]
    densities = np.array((0.0, inertial.noise.accel, inertial.noise.gyro))
    noise = np.repeat(densities**2 / span_s + (_VELOCITY_NOISE_MPS**2, 0.0, 0.0), 3)
    cross = inertial.covariance @ jacobian.T
    prior = jacobian @ cross + np.diag(uses * noise)
    gain = cross @ np.linalg.inv(uses * np.eye(9) + information @ prior)
    inertial.covariance -= gain @ information @ cross.T
    inertial.inject_error(gain @ information_vector)


def depth_points(stations: Stations, velocity_mps: Array) -> tuple[Array, Array]:
    """Which features have a distance worth keeping, and where those are, from the camera."""
    nearness = closed_form.nearness_per_m(stations, velocity_mps)
    rays = stations.now[:, None] - nearness[:, None, None] * stations.places_m(velocity_mps)
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    misfit_rad, parallax_rad = (
        np.linalg.norm(np.nan_to_num(stations.then - other), axis=2).max(axis=1)
        for other in (rays, stations.now[:, None])
    )
    seen = np.isfinite(stations.then[:, :, 0])
    noise_rad = stations.noise_rad * np.sqrt(seen.sum(axis=1))
    baselines_m = (seen * np.linalg.norm(stations.places_m(velocity_mps), axis=1)).max(axis=1)
    is_good = (
        (nearness > 1.0 / _MAX_DEPTH_M)
        & (baselines_m > _MIN_BASELINE_M)
        & (noise_rad < _MAX_DEPTH_SHARE * parallax_rad)
        & (misfit_rad < _MAX_MISFIT * parallax_rad + noise_rad)
    )
    return is_good, stations.now[is_good] / nearness[is_good, None]
