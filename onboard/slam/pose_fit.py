"""A camera's pose from landmarks that are held fixed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import poses
from onboard.slam.landmarks import residuals_from
from onboard.slam.lens import Lens

_INLIER_CHI2 = 12.0
_CAUCHY_CHI2 = (400.0, 100.0, 25.0, 9.0, 5.0, 5.0)  # narrowing, so that a poor start does no harm


class Observations(NamedTuple):
    """Landmarks, and the pixels at which one image shows them."""

    hosts: Array
    marks: Array
    pixels: Array
    sigmas_px: Array


class PoseFit(NamedTuple):
    """A fitted pose, with its inliers and its information matrix."""

    T: Array
    is_inlier: Array
    information: Array  # of the turn and of the camera's position, in the world's axes


def fit_pose(
    lens: Lens,
    guess: Array,
    guess_sigmas: Array,
    seen: Observations,
    twist_at: Callable[[Array], Array],
) -> PoseFit:
    """A landmark's uncertain depth widens its error along the epipolar line, and nowhere else."""
    T, prior = poses.orthonormalised(guess), np.diag(guess_sigmas**-2.0)
    weights, depth_sigmas = 1 / seen.sigmas_px[:, None], seen.marks["sigma"][:, None]
    for width in _CAUCHY_CHI2:
        errors = residuals_from(lens, T, seen.hosts, seen.marks, seen.pixels, twist_at(T))
        jacobians = -errors.jacobian_host @ poses.about(-T[:3, 3])
        rows = np.concatenate([jacobians, errors.px[:, :, None]], axis=2) * weights[:, None]
        line = errors.jacobian_rho * depth_sigmas * weights
        root = np.sqrt(1 + (line**2).sum(axis=1))[:, None, None]
        rows -= line[:, :, None] * (line[:, None, :] @ rows) / (root * (root + 1))
        chi2 = (rows[:, :, 6] ** 2).sum(axis=1)
        rows = (rows / np.sqrt(1 + chi2 / width)[:, None, None]).reshape(-1, 7)
        normal = rows.T @ rows
        offset = np.concatenate([poses.log(T[:3, :3] @ guess[:3, :3].T), T[:3, 3] - guess[:3, 3]])
        information = normal[:6, :6] + prior
        step = -np.linalg.solve(information, normal[:6, 6] + prior @ offset)
        T = poses.pose(poses.exp(step[:3]) @ T[:3, :3], T[:3, 3] + step[3:])
    return PoseFit(T, chi2 < _INLIER_CHI2, information)
