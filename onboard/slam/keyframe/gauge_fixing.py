"""Gauge fixing: choosing what no sensor sees, a new map's place, heading and scale."""

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import poses
from onboard.slam.inertial import POSE, SHIFT, SIZE, Motion
from onboard.slam.keyframe.bundle import Bundle, Prior, solve

HELD = 1e-3  # the standard deviation of what is merely chosen


def transform(bundle: Bundle, T: Array, scale: float = 1.0) -> None:
    """Scale the map about its origin, then move it. Its prior must be made anew."""
    for frame in bundle.frames:
        old = frame.motion
        camera = poses.pose(old.T[:3, :3], scale * old.T[:3, 3])
        frame.motion = Motion(T @ camera, T[:3, :3] @ old.velocity, old.bias)
        frame.picture.twist = frame.picture.twist * np.repeat([1.0, scale], 3)
    for name in ("rho", "sigma", "prior_rho", "prior_sigma"):
        bundle.marks[name] /= scale
    bundle.marks["sweep"][:, 3:] *= scale


def move(bundle: Bundle, T: Array) -> None:
    """An inertial map that has just been made, together with its prior."""
    at, hessian, gradient, _ = bundle.prior
    transform(bundle, T)
    back = np.eye(SIZE)  # from an error after the move to the same one before it
    back[:9, :9] = np.kron(np.eye(3), T[:3, :3].T)
    back[POSE, POSE] = back[POSE, POSE] @ poses.about(T[:3, 3])
    each = np.kron(np.eye(len(at)), back)
    at = [Motion(T @ old.T, T[:3, :3] @ old.velocity, old.bias) for old in at]
    bundle.prior = Prior(at, each.T @ hessian @ each, gradient @ each)


def heading_for(T_from: Array, T_to: Array) -> Array:
    """The move that takes one pose to the place and heading of another, and leaves its tilt."""
    R = poses.turn_about_vertical(T_from[:3, :3], T_to[:3, :3])
    return poses.pose(R, T_to[:3, 3] - R @ T_from[:3, 3])


def prior_on(motion: Motion, sigmas: Array) -> Prior:
    """Of a pose or a whole motion, by the number of `sigmas`."""
    size = len(sigmas)
    rows = motion.additive_jacobian()[:size, :size] / sigmas[:, None]
    return Prior([motion], rows.T @ rows, np.zeros(size))


def fix_pose_and_scale(bundle: Bundle) -> None:
    """For a camera alone: the first frame stays, and so does its distance from the last."""
    at = [frame.motion for frame in bundle.frames]
    hessian = np.zeros((6 * len(at),) * 2)
    hessian[:6, :6] = prior_on(at[0], np.full(6, HELD)).hessian
    stretch = _stretch_row(bundle, len(at) - 1) / HELD
    bundle.prior = Prior(at, hessian + np.outer(stretch, stretch), np.zeros(len(hessian)))


def scale_covariance(bundle: Bundle, hessian: Array) -> tuple[float, Array]:
    """The variance of the logarithm of the scale, and its covariance with the newest motion."""
    places = bundle.cameras()[:, :3, 3]
    farthest = int(np.linalg.norm(places - places[0], axis=1).argmax())
    row = np.append(_stretch_row(bundle, farthest), 0.0)
    column = solve(hessian, row)
    return float(row @ column), column[-bundle.size - 1 : -1]


def _stretch_row(bundle: Bundle, index: int) -> Array:
    """The Jacobian of the logarithm of a frame's distance from the first."""
    first, other = bundle.frames[0].motion, bundle.frames[index].motion
    baseline = other.T[:3, 3] - first.T[:3, 3]
    along = baseline / (baseline @ baseline + 1e-12)
    row = np.zeros((len(bundle.frames), bundle.size))
    row[0, :6] = -along @ first.additive_jacobian()[SHIFT, :6]
    row[index, :6] = along @ other.additive_jacobian()[SHIFT, :6]
    return row.ravel()
