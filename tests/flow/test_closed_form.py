from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from onboard.cli import main
from onboard.estimation.closed_form import (
    Singularity,
    Stations,
    expected_bearings,
    nearness_per_m,
    solve,
)
from onboard.estimation.closed_form_fusion import depth_points, make_stations
from onboard.estimation.strapdown import Strapdown
from onboard.replay.opening import open_dataset
from tests.support.flow_motion import HOME, NOISE, Motion, weaving
from tests.support.velocity_errors import body_velocity, rms, velocity_error_mps

VELOCITY = np.array((1.2, -0.3, 0.2))


def unit(v):
    return v / np.linalg.norm(v, axis=-1, keepdims=True)


def scene(count):
    return np.random.default_rng(count).uniform((-1, -3, -2), (4, 3, 2), (count, 3))


def observe(points, stations=4, accel=(0.5, 1.0, -0.4), jerk=(1.0, 0.0, 2.0)):
    ages = 0.15 * np.arange(1, stations + 1)
    bends = np.outer(ages**2 / 2, accel) - np.outer(ages**3 / 6, jerk)
    places = bends - np.outer(ages, VELOCITY)
    return Stations(ages, bends, unit(points), unit(points[:, None] - places))


@pytest.mark.parametrize(("stations", "features"), [(2, 1), (2, 2), (3, 1), (4, 3), (8, 200)])
def test_it_is_exact_without_noise(stations, features):
    points = scene(features)
    seen = observe(points, stations)
    assert solve(seen).velocity_mps == pytest.approx(VELOCITY, abs=1e-7)
    assert 1 / nearness_per_m(seen, VELOCITY) == pytest.approx(np.linalg.norm(points, axis=1))


def test_features_need_not_have_been_seen_from_every_station():
    seen = observe(scene(6))
    seen.then[:3, 2:] = seen.then[3] = np.nan
    assert solve(seen).velocity_mps == pytest.approx(VELOCITY, abs=1e-7)


def test_both_singular_cases_are_detected():
    still = (0, 0, 0)
    assert solve(observe(scene(9), accel=still, jerk=still)) is Singularity.CONSTANT_VELOCITY
    assert solve(observe(scene(9), stations=1)) is Singularity.CONSTANT_VELOCITY
    dead_ahead = np.outer((2, 3, 5), VELOCITY)
    assert solve(observe(dead_ahead, accel=VELOCITY, jerk=still)) is Singularity.NO_PARALLAX


def test_noise_and_outliers_do_not_shrink_the_speed():
    rng, seen, speeds = np.random.default_rng(0), observe(scene(80)), []
    for _ in range(20):
        then = seen.then + rng.normal(0, 0.002, seen.then.shape).cumsum(axis=1)
        then[:4, 2:] += 0.02
        solution = solve(replace(seen, then=unit(then), noise_rad=0.002))
        speeds.append(np.linalg.norm(solution.velocity_mps))
    assert np.mean(speeds) == pytest.approx(np.linalg.norm(VELOCITY), rel=0.02)


def test_the_jacobian_matches_finite_differences():
    seen, step = observe(scene(5)), 1e-7
    nearness = nearness_per_m(seen, VELOCITY)
    base, jacobian = expected_bearings(seen, VELOCITY, nearness)
    moved = [expected_bearings(seen, VELOCITY + d, nearness)[0] for d in step * np.eye(3)]
    for d in step * np.eye(3):
        bent = replace(seen, bends_m=seen.bends_m + np.outer(seen.ages_s**2 / 2, d))
        moved.append(expected_bearings(bent, VELOCITY, nearness)[0])
    for d in step * np.eye(3):  # a bias left in the gyro turns the earlier bearings back
        turns = Rotation.from_rotvec(-np.outer(seen.ages_s, d)).as_matrix()
        moved.append(np.einsum("sij,fsj->fsi", turns, base))
    moved.append(expected_bearings(seen, VELOCITY, nearness + step)[0])
    assert (np.stack(moved, axis=-1) - base[..., None]) / step == pytest.approx(jacobian, abs=1e-4)


def test_velocity_and_depth_from_imu_samples_of_a_turning_vehicle_with_a_late_image():
    motion, points, lever = Motion(weaving, 5, 400), scene(30) * 2, np.array((0.1, 0.0, 0.05))
    inertial = Strapdown(motion.imu(0), HOME, NOISE)
    for k in range(1, 1810):
        inertial.propagate(motion.imu(k))
    images = [1800, 1740, 1680, 1620]
    rays = [motion.attitudes[k].inv().apply(points - motion.places[k]) - lever for k in images]
    stations, _ = make_stations(inertial, motion.t[images], unit(np.stack(rays, 1)), lever, 1e-5)
    to_now = motion.attitudes[1809].inv() * motion.attitudes[1800]
    velocity = solve(stations).velocity_mps
    assert velocity == pytest.approx(to_now.apply(motion.velocity[1800]), abs=0.002)
    has_depth, found = depth_points(stations, velocity)
    assert has_depth.sum() > 20
    assert found == pytest.approx(to_now.apply(rays[0])[has_depth], abs=0.03)


@pytest.mark.parametrize("estimator", ["closed-form", "flow-direction"])
def test_real_images(shared_data, tmp_path, estimator):
    folder, out = shared_data("sensors/euroc/MH_01_easy_5s-35s"), tmp_path / "poses.tum"
    main(["replay", str(folder), "--estimator", estimator, "--out", str(out), "--duration", "7"])
    dataset, poses = open_dataset(folder), np.loadtxt(out)[:, [0, 1, 2, 3, 7, 4, 5, 6]]
    speed_mps = rms(body_velocity(dataset.truth, poses[150:, 0]))
    assert velocity_error_mps(dataset, poses, 3.5, 7) < 0.06 < 0.2 * speed_mps
