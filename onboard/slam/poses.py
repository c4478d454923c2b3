"""Poses as 4×4 matrices.

An error is (φ, δ), applied in the world's frame: R ← exp(φ) R and p ← exp(φ) p + δ. It is then the
same for the camera and the body, and the directions that cannot be observed (position and yaw) do
not depend on the estimate, so linearising gives no false information about them.
"""

import math

import cv2
import numpy as np

from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array, skew

STILL = np.zeros(6)  # a twist


def exp(rotation_vector: Array) -> Array:
    return np.array(rot.to_matrix(rot.from_rotation_vector(rotation_vector.tolist())))


def log(R: Array) -> Array:
    axis = np.array((R[2, 1] - R[1, 2], R[0, 2] - R[2, 0], R[1, 0] - R[0, 1])) / 2
    sine, cosine = math.hypot(*axis), (R[0, 0] + R[1, 1] + R[2, 2] - 1) / 2
    if cosine < -0.9:
        return cv2.Rodrigues(np.ascontiguousarray(R))[0].ravel()
    return axis * (math.atan2(sine, cosine) / sine) if sine > 1e-12 else axis


def angle_between(T: Array, other: Array) -> float:
    return math.hypot(*log(T[:3, :3].T @ other[:3, :3]))


def pose(R: Array, p: Array | tuple[float, float, float]) -> Array:
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = R, p
    return T


def inverse(T: Array) -> Array:
    return pose(T[:3, :3].T, -T[:3, :3].T @ T[:3, 3])


def retract(T: Array, error: Array) -> Array:
    return pose(exp(error[:3]), error[3:6]) @ T


def retract_all(cameras: Array, errors: Array) -> Array:
    moves = np.zeros_like(cameras)
    moves[:, :3, :3] = [rot.to_matrix(rot.from_rotation_vector(e)) for e in errors[:, :3].tolist()]
    moves[:, :3, 3], moves[:, 3, 3] = errors[:, 3:], 1.0
    return moves @ cameras


def local_coordinates(T: Array, reference: Array) -> Array:
    """The inverse of `retract`."""
    turn = T[:3, :3] @ reference[:3, :3].T
    return np.concatenate([log(turn), T[:3, 3] - turn @ reference[:3, 3]])


def about(p: Array) -> Array:
    """From an error to the turn, and the shift of the point `p`. `about(-p)` is its inverse."""
    jacobian = np.eye(6)
    jacobian[3:, :3] = -skew(p)
    return jacobian


def extrapolated(before: Array, last: Array, share: float) -> Array:
    """`last`, moved on by this share of the step that led to it."""
    step = inverse(before) @ last
    return last @ pose(exp(share * log(step[:3, :3])), share * step[:3, 3])


def twist(before: Array, now: Array, dt_s: float) -> Array:
    """The rate of turn and the velocity that led from one pose to the other, in its own frame."""
    R = now[:3, :3]
    return np.concatenate([log(before[:3, :3].T @ R), (now[:3, 3] - before[:3, 3]) @ R]) / dt_s


def orthonormalised(T: Array) -> Array:
    """Without the rounding that a chain of products and inverses would feed on."""
    R = T[:3, :3]
    return pose(1.5 * R - 0.5 * R @ R.T @ R, T[:3, 3])


def scale_of(S: Array) -> float:
    """Of a similarity, whose rotation is multiplied by it."""
    return float(np.linalg.norm(S[:3, 0]))


def with_scale(T: Array, scale: float) -> Array:
    return pose(T[:3, :3] * scale, T[:3, 3])


def without_scale(S: Array) -> Array:
    return pose(S[:3, :3] / scale_of(S), S[:3, 3])


def turn_about_vertical(R_from: Array, R_to: Array) -> Array:
    """The rotation in yaw alone that takes one attitude nearest to the other."""
    turn = R_to @ R_from.T
    return exp(np.array((0, 0, math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1]))))


def levelled(down: Array) -> Array:
    """The least rotation that turns this direction to the world's down."""
    axis = np.array((down[1], -down[0], 0.0))
    sine = math.hypot(*axis)
    direction = axis / sine if sine > 1e-12 else np.array((1.0, 0.0, 0.0))
    return exp(direction * math.atan2(sine, down[2]))


def best_rotation(rays_from: Array, rays_to: Array) -> Array:
    u, _, vt = np.linalg.svd(rays_to.T @ rays_from)
    return u @ np.diag((1.0, 1.0, np.linalg.det(u @ vt))) @ vt
