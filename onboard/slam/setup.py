"""What an estimator is given before its first image."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.slam.inertial import ImuHistory
from onboard.slam.lens import Lens


class Target(NamedTuple):
    """Points of known distance in the first image (Agarwal, 3.1.4)."""

    pixels: Array
    rho: Array


@dataclass(frozen=True)
class SlamSetup:
    """The calibrated camera, the IMU if there is one, and the starting pose."""

    lens: Lens
    imu: ImuHistory | None
    T_world_camera: Array  # at the start. With an IMU, only its place and heading are used
    target: Target | None = None


def locate_target(lens: Lens, points_m: Array, pixels: Array) -> Target:
    if len(points_m) < 4 or len(points_m) != len(pixels):
        raise MavdeckError("a target needs four or more points, and a pixel for each")
    if not lens.is_inside(pixels, 10).all():
        raise MavdeckError("the target's pixels must lie 10 or more inside the image")
    rays = lens.rays(pixels)
    try:
        is_found, turn, shift = cv2.solvePnP(
            points_m, rays[:, :2] / rays[:, 2:], np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
        )
    except cv2.error:
        is_found = False
    if is_found:
        points = points_m @ cv2.Rodrigues(turn)[0].T + shift.ravel()
        rho = 1 / np.linalg.norm(points, axis=1)
        if np.abs(points * rho[:, None] - rays).max() * lens.camera.fx < 5:
            return Target(pixels, rho)
    raise MavdeckError("the target's pixels do not fit its points: check their order")
