"""The local map: a bundle of the newest keyframes, which slides on without losing what it knew."""

from typing import NamedTuple

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import landmarks
from onboard.slam.inertial import SIZE, Motion
from onboard.slam.keyframe.bundle import (
    Bundle,
    BundleFrame,
    BundleObservations,
    NormalEquations,
    Prior,
    solve,
)
from onboard.slam.lens import Lens

MAX_FRAMES = 16

_STEPS = 5
_NO_GUESS = 20.0
_OUTLIER_CHI2 = 16.0
_REHOSTED_SHARE = 0.25  # a landmark that moves to a new host keeps this σ of its depth


class LocalMap(NamedTuple):
    """The tracker's copy of the sliding window, which the mapper never touches."""

    lens: Lens
    t_s: float  # of the newest frame
    motion: Motion
    covariance: Array  # of that motion's error
    cameras: Array
    is_key: Array
    marks: Array
    rejected: Array  # the ids that the newest frame saw in the wrong place


def extend(bundle: Bundle, frame: BundleFrame, new_marks: Array) -> NormalEquations:
    """Add a frame, with the landmarks that it hosts, and adjust."""
    last = bundle.frames[-1]
    if (
        last.imu_factor
        and frame.imu_factor
        and last.imu_factor.is_still
        and not frame.imu_factor.is_still
    ):
        last.is_key = True  # the end of a rest is the best that is known of the speed
    if not last.is_key:
        passing = bundle.frames.pop()
        if passing.imu_factor and frame.imu_factor:
            frame.imu_factor = passing.imu_factor.then(frame.imu_factor)
    if len(bundle.frames) >= MAX_FRAMES:
        _marginalise_oldest(bundle)
    frame.seen = frame.seen[np.isin(frame.seen["id"], bundle.marks["id"])]
    bundle.marks = landmarks.joined(bundle.marks, new_marks)
    bundle.marks["host"][len(bundle.marks) - len(new_marks) :] = len(bundle.frames)
    bundle.frames.append(frame)
    normal = bundle.adjust(_STEPS)
    release_guesses(bundle.marks)
    return normal


def release_guesses(marks: Array) -> None:
    """Drop the guess at a depth once it has been seen: many weak guesses would bend the scale."""
    is_guess = (marks["prior_sigma"] > 0.1 * marks["rho"]) & (marks["prior_sigma"] < _NO_GUESS)
    is_released = is_guess & (marks["sigma"] < 0.3 * marks["prior_sigma"])
    marks["prior_sigma"][is_released] = _NO_GUESS


def publish(bundle: Bundle, normal: NormalEquations) -> LocalMap:
    """Throw out what does not fit, and copy the rest."""
    newest, size = bundle.frames[-1], bundle.size
    before = newest.seen["id"]
    drop_outliers(bundle)
    covariance = np.zeros((SIZE, SIZE))
    columns = np.eye(len(normal.hessian), size, size + 1 - len(normal.hessian))
    covariance[:size, :size] = solve(normal.hessian, columns)[-size - 1 : -1]
    is_key = np.array([frame.is_key for frame in bundle.frames])
    rejected = np.setdiff1d(before, newest.seen["id"])
    return LocalMap(
        bundle.lens, newest.picture.t_s, newest.motion, covariance,
        bundle.cameras(), is_key, bundle.marks.copy(), rejected,
    )  # fmt: skip


def drop_outliers(bundle: Bundle) -> None:
    seen, marks = bundle.observations(), bundle.marks
    is_wrong = bundle.chi2(seen) > _OUTLIER_CHI2
    wrong, right = (np.bincount(seen.which, w, len(marks)) for w in (is_wrong, ~is_wrong))
    is_bad = (wrong > right) | (marks["rho"] < -3 * marks["sigma"])
    _keep_observations(bundle, seen, ~is_wrong & ~is_bad[seen.which])
    bundle.marks = marks[~is_bad]


def _keep_observations(bundle: Bundle, seen: BundleObservations, is_kept: Array) -> None:
    for index, frame in enumerate(bundle.frames):
        frame.seen = frame.seen[is_kept[seen.observer == index]]


def _marginalise_oldest(bundle: Bundle) -> None:
    """Marginalise the oldest frame and its landmarks into the prior."""
    seen, size = bundle.observations(), bundle.size
    is_leaving = bundle.marks["host"] == 0
    is_spent = is_leaving[seen.which]
    normal = bundle.linearise(
        BundleObservations(*(column[is_spent] for column in seen)), is_leaving
    )
    H, g = normal.hessian, normal.gradient
    gain = solve(H[:size, :size], H[:size, size:]).T
    hessian = H[size:, size:] - gain @ H[:size, size:]
    at = [frame.motion for frame in bundle.frames[1:]]
    gradient = g[size:] - gain @ g[:size]
    bundle.prior = Prior(at, (hessian + hessian.T) / 2, gradient, bundle.lens.readout_s)

    is_rehosted = is_spent & (seen.observer == len(bundle.frames) - 1)
    _rehost(bundle, seen.which[is_rehosted], seen.pixels[is_rehosted])
    _keep_observations(bundle, seen, ~is_spent)
    del bundle.frames[0]
    bundle.marks = bundle.marks[bundle.marks["host"] > 0]
    bundle.marks["host"] -= 1


def _rehost(bundle: Bundle, which: Array, pixels: Array) -> None:
    """Landmarks that are still in view start afresh, hosted by the newest frame."""
    old, newest = bundle.marks[which], bundle.frames[-1]
    T, hosts = newest.motion.T, bundle.cameras()
    new = landmarks.rehosted(bundle.lens, newest.picture, T, hosts, old, pixels)
    new["host"] = len(bundle.frames) - 1
    new["prior_sigma"] = np.maximum(new["sigma"], _REHOSTED_SHARE * new["rho"])
    bundle.marks[which] = new
