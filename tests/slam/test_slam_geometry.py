from dataclasses import replace

import cv2
import numpy as np
import pytest

from onboard.estimation.imu_noise import ImuNoise
from onboard.samples import ImuSample
from onboard.slam import inertial, landmarks, patches, poses, two_view
from onboard.slam.ekf.measurement import one_point_ransac
from onboard.slam.inertial import ImuHistory, Motion
from onboard.slam.keyframe.imu_factor import ImuFactor
from onboard.slam.lens import Lens
from onboard.slam.picture import Picture
from tests.support.slam_scenes import CAMERA, FISHEYE, moving, recording, renderer

HOST = poses.retract(np.eye(4), np.array([0.3, -0.2, 0.5, 4.0, -3.0, 1.0]))
OBSERVER = HOST @ poses.pose(poses.exp(np.array([0.05, 0.1, -0.2])), (0.2, -0.1, 0.1))


def derivative(function, size, step=1e-6):
    columns = [(function(step * e) - function(-step * e)) / (2 * step) for e in np.eye(size)]
    return np.stack(columns, axis=-1)


def some_landmarks():
    marks = landmarks.no_landmarks(3)
    marks["x"], marks["y"], marks["rho"] = (160, 250, 110), (100, 60, 150), (0.5, 0.001, 1.0)
    return marks


def imu_history():
    history = ImuHistory(ImuNoise())
    for sample in recording(moving, 4):
        if isinstance(sample, ImuSample):
            history.add(sample)
    return history


@pytest.mark.parametrize("camera", [CAMERA, FISHEYE])
def test_the_table_projects_as_the_camera_model_does(camera):
    lens, marks = Lens(camera), some_landmarks()
    T = poses.inverse(OBSERVER)
    points = landmarks.points_world(lens, HOST[None], marks) @ T[:3, :3].T + T[:3, 3]
    pixels, _ = landmarks.predict(lens, OBSERVER, HOST[None], marks)
    assert pixels == pytest.approx(camera.project(points), abs=0.03)
    looking_back = OBSERVER @ np.diag([-1.0, 1, -1, 1])
    assert np.isnan(landmarks.predict(lens, looking_back, HOST[None], marks)[0]).all()


@pytest.mark.parametrize("camera", [CAMERA, FISHEYE])
def test_reprojection_jacobians(camera):
    lens, marks = Lens(camera), some_landmarks()
    pixels = landmarks.predict(lens, OBSERVER, HOST[None], marks)[0] + 3.0

    def errors(observer=OBSERVER, host=HOST, more_rho=0.0):
        changed = marks.copy()
        changed["rho"] += more_rho
        return landmarks.residuals_from(lens, observer, host[None], changed, pixels)

    at = errors()
    assert at.px == pytest.approx(-3.0, abs=0.1)
    jacobian_host = derivative(lambda e: errors(host=poses.retract(HOST, e)).px, 6)
    by_observer = derivative(lambda e: errors(observer=poses.retract(OBSERVER, e)).px, 6)
    assert at.jacobian_host == pytest.approx(jacobian_host, abs=1e-3)
    assert at.jacobian_host == pytest.approx(-by_observer, abs=1e-3)
    assert at.jacobian_rho == pytest.approx(
        derivative(lambda e: errors(more_rho=e).px, 1)[..., 0], abs=1e-3
    )


def test_a_rolling_shutter_shows_each_row_from_its_own_pose():
    lens, marks = Lens(CAMERA).with_readout(0.03), some_landmarks()
    twist = np.array([0.3, -0.8, 0.2, 0.5, 0.1, -0.2])
    marks["sweep"] = np.outer(marks["y"] / CAMERA.height - 0.5, -twist)
    pixels, _ = landmarks.predict(lens, OBSERVER, HOST[None], marks, twist)
    for mark, pixel in zip(marks[:, None], pixels, strict=True):
        host, observer = (
            T @ poses.retract(np.eye(4), way * twist * 0.03 * (y / CAMERA.height - 0.5))
            for T, way, y in ((HOST, -1, mark["y"][0]), (OBSERVER, 1, pixel[1]))
        )
        seen, _ = landmarks.predict(Lens(CAMERA), observer, host[None], mark)
        assert seen[0] == pytest.approx(pixel, abs=0.05)
    stored = landmarks.steadied(lens, marks)
    assert landmarks.predict(lens, OBSERVER, HOST[None], stored, twist)[0] == pytest.approx(
        pixels, abs=0.05
    )

    def errors(more_s):
        slower = lens.with_readout(0.03 + more_s)
        return landmarks.residuals_from(slower, OBSERVER, HOST[None], marks, pixels, twist)

    assert errors(0).px == pytest.approx(0, abs=0.05)
    assert errors(0).jacobian_readout == pytest.approx(
        derivative(lambda e: errors(e[0]).px, 1)[..., 0], abs=1e-3
    )


def test_the_filters_transition_matches_its_propagation():
    span, lever = imu_history().between(1.0, 1.05), Lens(CAMERA).T_camera_body
    start = Motion(HOST, np.array([1.0, -0.5, 0.2]), np.full(6, 0.01))
    end = inertial.propagate(start, span, lever)
    numeric = derivative(
        lambda e: inertial.propagate(start.retract(e), span, lever).local_coordinates(end), 15
    )
    assert inertial.transition(start, end, span, lever)[0] == pytest.approx(numeric, abs=3e-3)


@pytest.mark.parametrize("has_gap", [False, True])
def test_imu_factor_jacobian(has_gap):
    span, lever = imu_history().between(1.0, 1.3), Lens(CAMERA).T_camera_body
    first = Motion(HOST, np.array([1.0, -0.5, 0.2]), np.full(6, 0.01))
    second = inertial.propagate(first, span, lever)
    assert np.abs(ImuFactor(span, 0.3).rows(first, second, lever)[:, -1]).max() < 0.05

    factor = ImuFactor(None if has_gap else span, 0.3, is_still=True)
    rows = factor.rows(first, second, lever)
    numeric = derivative(
        lambda e: factor.rows(first.retract(e[:15]), second.retract(e[15:]), lever)[:, -1], 30
    )
    assert rows[:, :-1] == pytest.approx(numeric, rel=1e-3, abs=0.1)


def test_bad_imu_samples_count_as_a_gap():
    history = ImuHistory(ImuNoise())
    for i in range(200):
        sample = ImuSample(i / 200, (0.0, 0.0, 0.0), (0.0, 0.0, -9.8))
        history.add(replace(sample, gyro_body_rps=(np.nan, 0, 0)) if 100 < i < 130 else sample)
    assert history.between(0.0, 0.5).dt_s.sum() == pytest.approx(0.5)
    assert history.between(0.4, 0.7) is None
    assert history.between(0.9, 1.2) is None


def test_a_patch_is_found_turned_enlarged_and_darker():
    grey = renderer(CAMERA).render((3, 3, -1), (1, 0, 0, 0))
    warp = cv2.getRotationMatrix2D((160, 104), 25, 1.25)
    before, after = Picture(0, grey), Picture(1, cv2.warpAffine(grey, warp, (320, 208)) // 3)
    corners = before.corners(Lens(CAMERA), np.zeros((0, 2)), 200)
    corners = corners[np.abs(corners - (160, 104)).max(axis=1) < 45]
    true, marks = corners @ warp[:, :2].T + warp[:, 2], landmarks.cut(before, corners)
    warps = np.tile(warp[:, :2], (len(marks), 1, 1))

    def search(spread):
        return patches.search(
            after, marks, np.add(true, (9, 0)), warps, np.tile(spread, (len(marks), 1, 1))
        )

    found = search(np.diag([16.0, 1.0]))
    is_found = found.scores > 0.8
    assert is_found.mean() > 0.8
    assert np.abs(found.pixels - true)[is_found].max() < 0.5
    assert (search(np.diag([1.0, 16.0])).scores > 0.8).mean() < 0.1  # outside the ellipse


def test_one_point_ransac_rejects_what_each_ellipse_alone_allows():
    rng = np.random.default_rng(0)
    H = np.tile(np.eye(2), (30, 1))
    innovations = rng.normal((7.0, -4.0), 0.3, (30, 2))
    innovations[:10] += rng.choice([-8, 6], (10, 2))
    assert (
        one_point_ransac(innovations, 100 * H @ H.T + np.eye(60)).tolist()
        == [False] * 10 + [True] * 20
    )


def test_five_point_method_recovers_the_motion_among_outliers():
    rng = np.random.default_rng(0)
    T = poses.inverse(HOST) @ OBSERVER
    points = rng.uniform((-2, -2, 2), (2, 2, 6), (80, 3))
    seen = points, (points - T[:3, 3]) @ T[:3, :3]
    seen[1][:15] = rng.permutation(seen[1][15:])[:15]
    found, is_inlier = two_view.five_point(
        *(p / np.linalg.norm(p, axis=1)[:, None] for p in seen), 1e-3
    )
    assert found[:3, 3] == pytest.approx(T[:3, 3] / np.linalg.norm(T[:3, 3]), abs=0.01)
    assert is_inlier[15:].all() and is_inlier[:15].sum() < 2
