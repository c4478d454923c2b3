"""The motion between two views, from rays that were matched between them."""

import math

import cv2
import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import poses

_MIN_FORWARD = 0.2  # rays further to the side, as a fisheye has, do not fit on an image plane


def rotation_only(first: Array, second: Array) -> tuple[Array, float]:
    """`R_first_second` if the camera only turned, and the median angle left unexplained."""
    kept = np.ones(len(first), bool)
    for _ in range(3):
        R = poses.best_rotation(second[kept], first[kept])
        angles_rad = np.linalg.norm(first - second @ R.T, axis=1)
        kept = angles_rad <= 3 * np.median(angles_rad)
    return R, float(np.median(angles_rad))


def turn_rad(first: Array, second: Array) -> float:
    """Of the rotation that best explains the change, which includes most of a sideways step."""
    return math.hypot(*poses.log(poses.best_rotation(first, second))) if len(first) > 3 else 0.0


def five_point(first: Array, second: Array, tolerance_rad: float) -> tuple[Array, Array] | None:
    """Nistér's method in RANSAC: `T_first_second` with a baseline of 1, and the inliers."""
    usable, a, b = _on_image_planes(first, second)
    if len(a) < 8:
        return None
    E, mask = cv2.findEssentialMat(a, b, np.eye(3), cv2.USAC_ACCURATE, 0.999, tolerance_rad)
    if E is None or E.shape != (3, 3):
        return None
    is_inlier = usable.copy()
    is_inlier[usable] = mask.ravel() > 0
    R1, R2, t = cv2.decomposeEssentialMat(E)
    options = [poses.inverse(poses.pose(R, s * t.ravel())) for R in (R1, R2) for s in (1, -1)]
    return max(options, key=lambda T: _in_front(T, first[is_inlier], second[is_inlier])), is_inlier


def planar_motions(first: Array, second: Array, tolerance_rad: float) -> list[Array]:
    """The two motions that fit if the scene is a plane, where the five-point method picks one."""
    _, a, b = _on_image_planes(first, second)
    H = cv2.findHomography(a, b, cv2.RANSAC, 2 * tolerance_rad)[0] if len(a) >= 8 else None
    if H is None:
        return []
    _, turns, shifts, _ = cv2.decomposeHomographyMat(H, np.eye(3))
    options = [
        poses.inverse(poses.pose(R, t.ravel() / np.linalg.norm(t)))
        for R, t in zip(turns, shifts, strict=True)
        if np.linalg.norm(t) > 1e-6
    ]
    return sorted(options, key=lambda T: -_in_front(T, first, second))[:2]


def inverse_depths(T_first_second: Array, first: Array, second: Array) -> Array:
    """From the first camera."""
    turned = second @ T_first_second[:3, :3].T
    jacobian_rho = np.cross(turned, T_first_second[:3, 3])
    return (np.cross(turned, first) * jacobian_rho).sum(axis=1) / (
        (jacobian_rho**2).sum(axis=1) + 1e-12
    )


def _in_front(T: Array, first: Array, second: Array) -> int:
    back = inverse_depths(poses.inverse(T), second, first)
    return int(((inverse_depths(T, first, second) > 0) & (back > 0)).sum())


def _on_image_planes(first: Array, second: Array) -> tuple[Array, Array, Array]:
    usable = np.minimum(first[:, 2], second[:, 2]) > _MIN_FORWARD
    a, b = first[usable], second[usable]
    return usable, a[:, :2] / a[:, 2:], b[:, :2] / b[:, 2:]
