"""The estimators on rendered scenes, with vibration and steps of exposure throughout."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from onboard.common.errors import MavdeckError
from onboard.samples import ImageSample, ImuSample
from tests.support.rendered_images import images_along
from tests.support.slam_scenes import (
    CAMERA,
    FISHEYE,
    darkened,
    fly,
    moving,
    poses,
    recording,
    renderer,
    still,
    taking_off,
    turning,
    without,
)

both = pytest.mark.parametrize("estimator", ["ekf-slam", "keyframe-slam"])


def flight(seconds):
    return [sample for sample in recording(taking_off, 9) if sample.t_s < seconds]


def sigmas(result):
    return np.array([result.estimates[t_s].position_sigma for t_s in result.t])


@both
def test_darkness_dropped_frames_and_an_imu_gap_are_admitted_and_survived(estimator):
    samples = without(
        without(darkened(flight(8), 2.6, 4.2), ImageSample, 5, 5.6), ImuSample, 6, 6.8
    )
    result = fly(estimator, samples)
    assert result.states(0, 0.5) == {"STARTING"}
    assert result.states(1.2, 2.6) == result.states(4.8, 6) == result.states(7.6) == {"TRACKING"}
    assert result.states(2.6, 3.5) == result.states(6.15, 6.8) == {"WEAK"}
    assert result.states(3.7, 4.2) == {"LOST"}
    assert not ((result.t > 3.7) & (result.t < 4.2)).any()
    assert result.errors(taking_off).max() < 0.05
    assert result.estimates[3.5].position_sigma > 2 * result.estimates[2.5].position_sigma
    assert result.notices[:4] == [f"SLAM: {s}" for s in ("tracking", "weak", "lost", "tracking")]


@both
@pytest.mark.parametrize("has_map", [False, True])
def test_after_a_long_darkness_it_finds_its_map_or_says_how_little_it_knows(estimator, has_map):
    result = fly(estimator, darkened(flight(9), 2.4 if has_map else 1.0, 5.6))
    assert result.states(3.6, 6) == {"LOST"}
    assert result.states(7.9) == {"TRACKING"}
    assert result.errors(taking_off)[-1] < 0.06 if has_map else sigmas(result)[-1] > 0.5
    assert (result.errors(taking_off) < 0.03 + 3 * sigmas(result)).all()
    assert result.fixes[-1].reset_count > result.fixes[0].reset_count


@both
def test_it_finds_scale_and_gravity_when_it_starts_in_motion(estimator):
    result = fly(estimator, recording(moving, 4))
    errors, scale = result.fitted(moving)
    assert result.t[0] < 2.5
    assert sigmas(result)[0] < 0.015  # the doubt of the scale is not one of where it began
    assert errors.max() < 0.03 and scale == pytest.approx(1, abs=0.05)
    w, x, y, z = result.fixes[-1].q_world_body
    down = (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y))
    assert down == pytest.approx(poses(moving, result.t[-1])[1].as_matrix()[0, 2], abs=0.02)


@both
def test_standing_still_does_not_drift(estimator):
    result = fly(estimator, recording(still, 2.5))
    assert result.t[0] < 1 and result.errors(still).max() < 0.01


@cache
def rolling():
    t_s = np.arange(101) / 20
    images = images_along(renderer(CAMERA), t_s, *poses(swinging, t_s), 0.002, readout_s=0.04)
    imu = [sample for sample in recording(swinging, 5) if isinstance(sample, ImuSample)]
    samples = imu + [ImageSample(float(at_s), "cam0", grey) for at_s, grey in images]
    return sorted(samples, key=lambda sample: sample.t_s)


def swinging(t):
    place, euler = taking_off(t)
    return place, 2.5 * euler


@both
@pytest.mark.parametrize("imu", ["true", "false"])
def test_a_rolling_shutter_is_allowed_for(estimator, imu):
    result = fly(estimator, rolling(), f"imu={imu}")
    errors = result.errors(swinging) if imu == "true" else result.fitted(swinging)[0]
    assert result.states(3) == {"TRACKING"} and errors.mean() < (0.012 if imu == "true" else 0.008)


@pytest.mark.parametrize("grey", [np.zeros((0, 0), np.uint8), np.full((208, 320), np.nan), None])
def test_an_image_of_another_kind_is_refused_in_words(grey):
    with pytest.raises(MavdeckError, match=r"calibration is for|8 bits a pixel"):
        fly("ekf-slam", [ImageSample(0.0, "cam0", grey)])


@pytest.mark.parametrize("estimator", ["ekf-slam", "keyframe-slam", "visual-odometry"])
@pytest.mark.parametrize("size", [(1, 1), (8, 5), (320, 3), (30, 28)])
def test_a_camera_too_small_for_patches_never_starts(estimator, size):
    width, height = size
    samples = [
        replace(s, grey=s.grey[:height, :width]) if isinstance(s, ImageSample) else s
        for s in flight(0.7)
    ]
    assert fly(estimator, samples, camera=CAMERA.resized(*size)).states() == {"STARTING"}


def test_times_that_are_no_numbers_are_passed_over_and_a_clock_that_goes_back_is_admitted():
    samples = flight(1.5)
    spoilt = [replace(s, t_s=t_s) for t_s in (np.nan, np.inf) for s in samples[:2]]
    result = fly("ekf-slam", samples[:200] + spoilt + samples[200:] + samples[:30])
    assert result.fixes == fly("ekf-slam", samples).fixes
    assert result.stage.estimate.state.name == "LOST" and "backwards" in result.notices[-1]


@both
def test_a_fisheye(estimator):
    result = fly(estimator, recording(taking_off, 2.5, FISHEYE), camera=FISHEYE)
    assert result.states(2) == {"TRACKING"} and result.errors(taking_off).max() < 0.03


@both
def test_a_camera_alone_finds_its_map_again_after_darkness(estimator):
    result = fly(estimator, darkened(flight(6), 3.5, 5.0), "imu=false")
    assert result.states(3.5, 5.0) == {"LOST"} and result.states(5.5) == {"TRACKING"}
    assert result.fitted(taking_off)[0].max() < 0.02
    assert not result.stage.is_metric


@both
def test_a_known_target_gives_a_camera_alone_its_scale(estimator):
    pixels = np.array([(60, 50), (260, 50), (260, 150), (60, 150), (150, 70)])
    place, turn = poses(moving, 0.0)
    ranges_m = renderer(CAMERA).ranges_m(place[0], tuple(turn[0].as_quat(scalar_first=True)))
    points_m = CAMERA.unproject(pixels) * ranges_m[pixels[:, 1], pixels[:, 0], None]
    target = f"target_m={points_m.tolist()}", f"target_px={pixels.tolist()}"
    result = fly(estimator, recording(moving, 4)[:440], "imu=false", *target)
    assert result.stage.is_metric and result.fitted(moving)[1] == pytest.approx(1, abs=0.05)


def test_a_target_that_does_not_fit_is_refused():
    square = "target_m=[[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]"
    with pytest.raises(MavdeckError, match="do not fit"):
        fly(
            "ekf-slam",
            flight(0.1),
            "imu=false",
            square,
            "target_px=[[50,50],[90,99],[99,50],[50,90]]",
        )


@pytest.mark.parametrize("estimator", ["keyframe-slam", "visual-odometry"])
def test_turning_on_the_spot_starts_no_map(estimator):
    changes = ["imu=false"] if estimator == "keyframe-slam" else []
    result = fly(estimator, recording(turning, 2), *changes)
    assert result.states() == {"STARTING"} and not result.fixes


def test_five_point_odometry_follows_the_path_up_to_scale():
    result = fly("visual-odometry", darkened(recording(moving, 4), 3.0, 3.4))
    assert result.states(3.0, 3.4) == {"LOST"} and result.states(3.9) == {"TRACKING"}
    assert result.estimates[3.95].position_sigma > 3 * result.estimates[2.9].position_sigma
    result.fixes = [fix for fix in result.fixes if fix.t_s < 3]
    assert np.median(result.fitted(moving)[0]) < 0.05


def test_without_gtsam_the_filter_still_starts_at_rest(monkeypatch):
    monkeypatch.setitem(sys.modules, "gtsam", None)
    assert fly("ekf-slam", flight(1.0)).fixes
    with pytest.raises(MavdeckError, match="needs gtsam"):
        fly("keyframe-slam", flight(1.0))


@both
def test_noise_is_not_tracked_and_a_gap_in_everything_gives_no_wrong_pose(estimator):
    rng = np.random.default_rng(0)
    samples = [
        replace(s, grey=rng.integers(0, 255, s.grey.shape, np.uint8))
        if isinstance(s, ImageSample) and 2.5 <= s.t_s < 3
        else s
        for s in without(flight(8), object, 4.0, 5.2)
    ]
    result = fly(estimator, samples)
    assert result.estimates[5.2].state.name == "LOST"
    assert result.states(2.5, 3) == {"WEAK"} and result.states(7.8) == {"TRACKING"}
    assert (result.errors(taking_off) < 0.03 + 3 * sigmas(result)).all()
