"""Turns the images of any calibrated stereo rig into a pair whose rows correspond."""

from dataclasses import replace

import cv2
import numpy as np

from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera, StereoRig
from onboard.vision.grey import require_grey

_SAME_PX = 0.01
_LEAST_ALIGNMENT = 0.9  # cosine between the baseline and the cameras' rows


class Rectifier:
    """Undistorts and rectifies the images of a stereo rig.

    `camera` is the ideal left camera of the rectified pair, `width` pixels wide if given.
    """

    def __init__(self, rig: StereoRig, width: int | None = None) -> None:
        self.baseline_m = rig.baseline_m
        self._sources = (rig.left, rig.right)
        left, right = (_scaled(c, width or rig.left.width) for c in (rig.left, rig.right))
        self.camera = replace(
            left, fy=left.fx, model="radtan", distortion=(), R_body_camera=_common_axes(rig)
        )
        self._maps = [_map(self.camera, source) for source in (left, right)]
        self._shrunk_sizes = [(c.width, c.height) for c in (left, right)]

    def rectify(self, left: Array, right: Array) -> tuple[Array, Array]:
        return self._warp(left, 0), self._warp(right, 1)

    def _warp(self, image: Array, side: int) -> Array:
        require_grey(image, self._sources[side])
        if image.shape[::-1] != self._shrunk_sizes[side]:
            image = cv2.resize(image, self._shrunk_sizes[side], interpolation=cv2.INTER_AREA)
        pixels = self._maps[side]
        if pixels is None:
            return image
        # A black border would be an edge, which the matcher would take for an obstacle.
        return cv2.remap(image, pixels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _scaled(camera: Camera, width: int) -> Camera:
    return camera.resized(width, max(round(camera.height * width / camera.width), 1))


def _common_axes(rig: StereoRig) -> Array:
    """x along the baseline, z as near as it can be to where both cameras look."""
    if rig.baseline_m < 1e-4:
        raise MavdeckError("the stereo calibration puts both cameras in one place")
    x = (rig.right.t_body_camera_m - rig.left.t_body_camera_m) / rig.baseline_m
    if x @ rig.left.R_body_camera[:, 0] < _LEAST_ALIGNMENT:
        raise MavdeckError("the stereo calibration's right camera is not to the right of its left")
    y = np.cross(rig.left.R_body_camera[:, 2] + rig.right.R_body_camera[:, 2], x)
    y /= np.linalg.norm(y)
    return np.column_stack([x, y, np.cross(x, y)])


def _map(ideal: Camera, source: Camera) -> Array | None:
    """For each ideal pixel, the source's; None if they are the same."""
    pixels = np.stack(np.meshgrid(np.arange(ideal.width), np.arange(ideal.height)), axis=-1)
    rays = ideal.unproject(pixels) @ ideal.R_body_camera.T @ source.R_body_camera
    found = np.nan_to_num(source.project(rays), nan=-1.0)
    is_same = source.height == ideal.height and np.abs(found - pixels).max() < _SAME_PX
    return None if is_same else found.astype(np.float32)
