import math

import cv2
import numpy as np
import pytest

from onboard.common.errors import MavdeckError
from onboard.geometry.camera import Camera, extrinsic_rotation

RADTAN = (-0.28, 0.07, 2e-3, -1e-3, 0.01, 0.02, -0.01, 0.004, 1e-3, -2e-3, 2e-3, 1e-3, 0.02, -0.03)
FISHEYE = (-0.0137, 0.0207, -0.0128, 0.0025)
POINTS = np.random.default_rng(0).uniform((-1.5, -1, 2), (1.5, 1, 5), (200, 3))


@pytest.mark.parametrize("count", [0, 4, 5, 8, 12, 14])
def test_radial_tangential_agrees_with_opencv(count):
    camera = Camera(752, 480, 458.0, 457.0, 367.0, 248.0, "radtan", RADTAN[:count])
    coefficients = np.array(RADTAN[:count] or [0.0] * 4)
    pixels = cv2.projectPoints(POINTS, np.zeros(3), np.zeros(3), camera.matrix, coefficients)[0]
    assert camera.project(POINTS) == pytest.approx(pixels.reshape(-1, 2), abs=1e-8)
    rays = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
    assert camera.unproject(pixels.reshape(-1, 2)) == pytest.approx(rays, abs=1e-8)
    assert np.isfinite(camera.unproject([(0, 0), (751, 479)])).all()


def test_fisheye_agrees_with_opencv():
    camera = Camera(640, 480, 278.0, 279.0, 319.0, 241.0, "equidistant", FISHEYE)
    pixels = cv2.fisheye.projectPoints(
        POINTS[None], np.zeros(3), np.zeros(3), camera.matrix, np.array(FISHEYE)
    )[0].reshape(-1, 2)
    assert camera.project(POINTS) == pytest.approx(pixels, abs=1e-8)
    assert camera.project(camera.unproject(pixels)) == pytest.approx(pixels, abs=1e-6)
    assert camera.unproject((319.0, 241.0)) == pytest.approx((0, 0, 1))


def test_only_a_fisheye_sees_behind():
    behind = np.array((0.96, 0.0, -0.28))
    assert np.isnan(Camera.from_fov(100, 100, 1.0).project(behind)).all()
    fisheye = Camera.from_fov(100, 100, math.radians(220), "equidistant")
    assert fisheye.unproject(fisheye.project(behind)) == pytest.approx(behind)


def test_a_pixel_beyond_the_lens_model_has_no_ray():
    camera = Camera(100, 100, 50.0, 50.0, 50.0, 50.0, "radtan", (-0.5, 0, 0, 0))
    assert np.isnan(camera.unproject((0, 0))).all()


def test_mounting_and_resizing():
    assert extrinsic_rotation() @ (1, 2, 3) == pytest.approx((3, 1, 2))
    assert extrinsic_rotation(pitch_rad=-math.pi / 2) @ (0, 0, 1) == pytest.approx((0, 0, 1))
    small = Camera.from_fov(640, 480, 1.0).resized(128, 96)
    assert small.matrix == pytest.approx(Camera.from_fov(128, 96, 1.0).matrix)


def test_a_wrong_calibration_is_refused():
    with pytest.raises(MavdeckError, match="3 coefficients"):
        Camera(10, 10, 5.0, 5.0, 5.0, 5.0, "radtan", (0.1, 0.1, 0.1))
    with pytest.raises(MavdeckError, match="positive"):
        Camera(10, 10, 0.0, 5.0, 5.0, 5.0)
