"""Fixing what no sensor sees: where a new map lies, which way it faces, and its scale."""

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import poses
from onboard.slam.inertial import POSE, SHIFT, SIZE, Motion
from onboard.slam.keyframe.bundle import Bundle, Prior

HELD = 1e-3  # the standard deviation of what is merely chosen


def transform(bundle: Bundle, T: Array, scale: float = 1.0) -> None:
    """Scale the map about its origin, then move it. Its prior must be made anew."""
    for frame in bundle.frames:
        old = frame.motion
        camera = poses.pose(old.T[:3, :3], scale * old.T[:3, 3])
        frame.motion = Motion(T @ camera, T[:3, :3] @ old.velocity, old.bias)
    for name in ("rho", "sigma", "prior_rho", "prior_sigma"):
        bundle.marks[name] /= scale


def move(bundle: Bundle, T: Array) -> None:
    """An inertial map, whose prior is on its first frame alone, together with that prior."""
    (at,), hessian, gradient = bundle.prior
    transform(bundle, T)
    back = np.eye(SIZE)  # from an error after the move to the same one before it
    back[:9, :9] = np.kron(np.eye(3), T[:3, :3].T)
    back[POSE, POSE] = back[POSE, POSE] @ poses.about(T[:3, 3])
    at = Motion(T @ at.T, T[:3, :3] @ at.velocity, at.bias)
    bundle.prior = Prior([at], back.T @ hessian @ back, gradient @ back)


def heading_for(T_from: Array, T_to: Array) -> Array:
    """The move that takes one pose to the place and heading of another, and leaves its tilt."""
    R = poses.turn_about_vertical(T_from[:3, :3], T_to[:3, :3])
    return poses.pose(R, T_to[:3, 3] - R @ T_from[:3, 3])


def prior_on(motion: Motion, sigmas: Array) -> Prior:
    """Of a pose or a whole motion, by the number of `sigmas`."""
    size = len(sigmas)
    rows = motion.to_plain_errors()[:size, :size] / sigmas[:, None]
    return Prior([motion], rows.T @ rows, np.zeros(size))


def hold_pose_and_scale(bundle: Bundle) -> None:
    """For a camera alone: the first frame stays, and so does its distance from the last."""
    at = [frame.motion for frame in bundle.frames]
    hessian = np.zeros((6 * len(at),) * 2)
    hessian[:6, :6] = prior_on(at[0], np.full(6, HELD)).hessian
    stretch = stretch_row(bundle, len(at) - 1) / HELD
    bundle.prior = Prior(at, hessian + np.outer(stretch, stretch), np.zeros(len(hessian)))


def stretch_row(bundle: Bundle, index: int) -> Array:
    """The Jacobian of the logarithm of a frame's distance from the first."""
    first, other = bundle.frames[0].motion, bundle.frames[index].motion
    baseline = other.T[:3, 3] - first.T[:3, 3]
    along = baseline / (baseline @ baseline + 1e-12)
    row = np.zeros((len(bundle.frames), bundle.size))
    row[0, :6] = -along @ first.to_plain_errors()[SHIFT, :6]
    row[index, :6] = along @ other.to_plain_errors()[SHIFT, :6]
    return row.ravel()
