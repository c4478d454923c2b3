"""Lenses, and where two of them stand to each other, from the corners of a chessboard."""

import math
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera

_STOP = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_MAX_ITER, 30, 1e-8)
_STEP, _MOST_STEPS = 1e-6, 30
_FIRST_FOVS_DEG = (90, 120, 150, 180, 210)
_FISHEYE_TERMS = 2  # more would swing about beyond the corners that were seen


class LensFit(NamedTuple):
    camera: Camera
    error_px: float
    focal_sigma: float  # as a share of the focal length
    poses: Array  # of the board in each view: a rotation vector, and a position in metres


def fit_pinhole(board_m: Array, views: list[Array], size: tuple[int, int]) -> LensFit:
    error_px, matrix, terms, turns, places, sigmas, _, _ = cv2.calibrateCameraExtended(
        [board_m] * len(views), views, size, None, None, flags=cv2.CALIB_FIX_K3, criteria=_STOP
    )
    fx, fy, cx, cy = matrix.ravel()[[0, 4, 2, 5]].tolist()
    camera = Camera(*size, fx, fy, cx, cy, "radtan", tuple(terms.ravel()[:4]))
    poses = np.hstack([np.reshape(turns, (-1, 3)), np.reshape(places, (-1, 3))])
    return LensFit(camera, error_px, sigmas.ravel()[0] / camera.fx, poses)


def fit_fisheye(board_m: Array, views: list[Array], size: tuple[int, int]) -> LensFit:
    """By rays, and not by OpenCV's routine, which takes no corner 90° or more off the axis."""

    def start(hfov_deg: float) -> Array:
        ideal = Camera.from_fov(*size, math.radians(hfov_deg), "equidistant")
        poses = [_pose(board_m, ideal.unproject(view)) for view in views]
        return np.r_[ideal.fx, ideal.fy, ideal.cx, ideal.cy, np.zeros(_FISHEYE_TERMS), *poses]

    def lens(x: Array) -> Camera:
        terms = (*x[4:own], *[0.0] * (4 - _FISHEYE_TERMS))
        return Camera(*size, abs(x[0]), abs(x[1]), x[2], x[3], "equidistant", terms)

    def errors_px(x: Array) -> Array:
        return (lens(x).project(_placed(board_m, x[own:].reshape(-1, 6))) - views).ravel()

    own = 4 + _FISHEYE_TERMS
    first = min(map(start, _FIRST_FOVS_DEG), key=lambda x: np.abs(errors_px(x)).mean())
    x, error_px, sigmas = _refine(errors_px, first, own, len(views))
    return LensFit(lens(x), error_px, sigmas[0] / abs(x[0]), x[own:].reshape(-1, 6))


def fit_pair(board_m: Array, seen: list[list[Array]], lenses: list[LensFit]) -> tuple[Array, float]:
    """`T_right_left`, and the reprojection error in both cameras."""
    left, right = lenses
    turns = Rotation.from_rotvec(right.poses[:, :3]) * Rotation.from_rotvec(left.poses[:, :3]).inv()
    turn = turns.mean()
    shift_m = np.median(right.poses[:, 3:] - turn.apply(left.poses[:, 3:]), axis=0)

    def errors_px(x: Array) -> Array:
        in_left_m = _placed(board_m, x[6:].reshape(-1, 6))
        in_right_m = in_left_m @ Rotation.from_rotvec(x[:3]).as_matrix().T + x[3:6]
        pixels = np.array([left.camera.project(in_left_m), right.camera.project(in_right_m)])
        return (pixels - seen).swapaxes(0, 1).ravel()

    first = np.r_[turn.as_rotvec(), shift_m, left.poses.ravel()]
    x, error_px, _ = _refine(errors_px, first, 6, len(left.poses))
    T_right_left = np.eye(4)
    T_right_left[:3, :3], T_right_left[:3, 3] = Rotation.from_rotvec(x[:3]).as_matrix(), x[3:6]
    return T_right_left, error_px


def _placed(board_m: Array, poses: Array) -> Array:
    return board_m @ Rotation.from_rotvec(poses[:, :3]).as_matrix().mT + poses[:, None, 3:]


def _pose(board_m: Array, rays: Array) -> Array:
    """As a pinhole camera that was turned towards the board would find it."""
    towards = Rotation.align_vectors([0, 0, 1], rays.mean(axis=0))[0]
    turned = towards.apply(rays)
    flat = turned[:, :2] / np.maximum(turned[:, 2:], 0.05)
    _, turn, place_m = cv2.solvePnP(board_m, flat, np.eye(3), None, flags=cv2.SOLVEPNP_IPPE)
    back = towards.inv()
    rotation = back * Rotation.from_rotvec(turn.ravel())
    return np.r_[rotation.as_rotvec(), back.apply(place_m.ravel())]


def _refine(
    errors_px: Callable[[Array], Array], first: Array, shared: int, views: int
) -> tuple[Array, float, Array]:
    """`first` has `shared` numbers, and then six for each view. Also gives RMS and sigmas."""

    def jacobian(x: Array) -> Array:
        """A view's errors depend on its own pose alone, so all poses are stepped at once."""
        here = errors_px(x)
        rows, slopes = np.arange(len(here)), np.zeros((len(here), len(x)))
        for at in range(shared + 6):
            stepped = x.copy()
            stepped[at if at < shared else slice(at, None, 6)] += _STEP
            columns = at if at < shared else at + 6 * (rows * views // len(here))
            slopes[rows, columns] = (errors_px(stepped) - here) / _STEP
        return slopes

    x, errors, damping = first, errors_px(first), 1e-4
    for _ in range(_MOST_STEPS):
        slopes = jacobian(x)
        normal = slopes.T @ slopes
        step = np.linalg.solve(normal + damping * np.diag(normal.diagonal()), -slopes.T @ errors)
        tried = errors_px(x + step)
        gain = 1 - (tried @ tried) / (errors @ errors)
        if gain > 0:
            x, errors = x + step, tried
        if abs(gain) < 1e-5:
            break
        damping *= 0.1 if gain > 0 else 10
    variance = float(np.mean(errors**2))
    return x, math.sqrt(2 * variance), np.sqrt(variance * np.abs(np.linalg.inv(normal).diagonal()))
