import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from onboard.cli import main
from onboard.estimation.flow_direction import FlowDirectionFilter
from onboard.estimation.flow_direction_paper import PaperFilter, flow_direction
from onboard.estimation.flow_reading import FlowReading
from onboard.estimation.state import PoseFix
from onboard.estimation.strapdown import SIZE, Strapdown, transition
from onboard.geometry import rotations as rot
from onboard.geometry.flow_mount import FlowMount, looking_along
from onboard.replay.datasets.dataset import Dataset, SampleStream
from onboard.replay.player import Replay
from onboard.samples import FlowSample, ImuSample
from tests.support.flow_motion import CUBE, HOME, NOISE, Motion, rms, straight, weaving
from tests.support.velocity_errors import mh_05_error_mps

BIAS = np.array((0.02, -0.03, 0.05, 0.1, -0.15, 0.12))
WEAVING = Motion(weaving, 16)


def moving_filter():
    ekf = FlowDirectionFilter(WEAVING.imu(0), HOME, NOISE, revises_position=True)
    for k in range(1, 400):
        ekf.propagate(WEAVING.imu(k))
    return ekf


def nudged(ekf, index, size=1e-6):
    other = copy.deepcopy(ekf)
    other.inject_error(np.eye(SIZE)[index] * size)
    return other


def test_the_transition_matches_finite_differences():
    ekf = moving_filter()
    others, before = [nudged(ekf, index) for index in range(15)], ekf.R_world_body.copy()
    for each in (ekf, *others):
        each.propagate(WEAVING.imu(400))
    columns = [
        np.r_[
            Rotation.from_matrix(ekf.R_world_body.T @ other.R_world_body).as_rotvec(),
            other.velocity_body_mps - ekf.velocity_body_mps,
            other.bias - ekf.bias,
            other.position_world_m - ekf.position_world_m,
        ]
        for other in others
    ]
    expected = transition(before, ekf.R_world_body, ekf.velocity_world_mps, 0.01)[:15, :15]
    assert np.transpose(columns) / 1e-6 == pytest.approx(expected, abs=6e-4)


def test_the_flow_jacobians_match_finite_differences():
    ekf, frame = moving_filter(), looking_along((1, -2, 0.5))
    readings = [FlowReading(ekf.t_s, 0, FlowMount(frame), np.zeros(2))]
    base = ekf.predict_measurement(readings)
    for index in range(15):
        moved = nudged(ekf, index).predict_measurement(readings)
        change = np.r_[moved.across_mps - base.across_mps, moved.rotations_rps - base.rotations_rps]
        assert change.ravel() / 1e-6 == pytest.approx(base.jacobians[0, :4, index], abs=0.01)

    plane, velocity = frame[:, :2].T, np.array((0.3, 0.5, -0.2))
    direction, jacobian = flow_direction(plane, velocity)
    changes = [flow_direction(plane, velocity + step)[0] - direction for step in 1e-7 * np.eye(3)]
    assert np.transpose(changes) / 1e-7 == pytest.approx(jacobian, abs=1e-5)


def test_looking_back_retraces_the_path():
    ekf = moving_filter()
    past, to_now = ekf.propagate_back(WEAVING.t[[399, 340]]), WEAVING.attitudes[399].inv()
    place_m = past.bend_m[1] - 0.59 * WEAVING.velocity[399]
    assert place_m == pytest.approx(
        to_now.apply(WEAVING.places[340] - WEAVING.places[399]), abs=1e-3
    )
    assert past.R_now_then[1] == pytest.approx(
        (to_now * WEAVING.attitudes[340]).as_matrix(), abs=1e-3
    )


@pytest.mark.parametrize("up", [(9.8, 0, 0), (0, 0, 9.8), (0, 0, -9.8), (-5, 6, 6)])
def test_the_imu_may_point_anywhere(up):
    sample = WEAVING.imu(0)
    sample.accel_body_mps2 = up
    q = rot.from_matrix(Strapdown(sample, HOME, NOISE).R_world_body)
    assert rot.rotate(q, up) == pytest.approx((0, 0, -np.linalg.norm(up)), abs=1e-9)


@pytest.mark.parametrize(("count", "limit_mps"), [(2, 0.08), (5, 0.04), (8, 0.04)])
def test_any_sensors_give_the_velocity_and_the_biases(count, limit_mps):
    directions = np.random.default_rng(count).normal(size=(count, 3))
    ekf, errors, _ = WEAVING.follow(directions=directions, bias=BIAS)
    assert rms(errors[150:]) < limit_mps
    assert ekf.bias[:3] == pytest.approx(BIAS[:3], abs=0.003)
    assert ekf.bias[3:] == pytest.approx(BIAS[3:], abs=0.06)


def test_it_starts_in_motion():
    assert rms(WEAVING.follow(bias=BIAS, start=500)[1][100:]) < 0.05


def test_the_papers_form_works_and_is_less_exact():
    paper = rms(WEAVING.follow(PaperFilter(WEAVING.imu(0, BIAS), HOME), bias=BIAS)[1][100:])
    assert rms(WEAVING.follow(bias=BIAS)[1][100:]) < paper < 0.25


def test_moving_objects_are_rejected():
    def passing(t, sensor):
        return np.array((0.5, -0.3)) * (sensor < 3 and t > 6)

    _, errors, verdicts = WEAVING.follow(spoil=passing)
    trusts = np.mean([[v.trust for v in row] for row in verdicts[160:]], axis=0)
    assert trusts[:3].max() < 0.4 < 0.95 < trusts[3:].min()
    credulous = FlowDirectionFilter(WEAVING.imu(0), HOME, NOISE)
    credulous.rejects_outliers = False
    assert rms(errors[160:]) < min(
        0.05, 0.5 * rms(WEAVING.follow(credulous, spoil=passing)[1][160:])
    )


def test_flow_noisier_than_stated_is_learnt():
    ekf, errors, _ = WEAVING.follow(noise=0.06)
    assert ekf.noise_factor == pytest.approx(3, rel=0.25)
    assert rms(errors[150:]) < 0.08


def test_a_wrong_estimate_is_outvoted():
    ekf = Motion(weaving, 6).follow()[0]
    ekf.velocity_world_mps += (1.0, -1.0, 0.5)
    assert rms(WEAVING.follow(ekf, start=597)[1][150:]) < 0.06


def test_on_a_straight_course_the_speed_is_unobservable_and_does_not_run_away():
    ekf, errors, _ = Motion(straight, 20).follow(bias=BIAS)
    along_mps, *across_mps = np.sqrt(ekf.velocity_covariance.diagonal())
    assert ekf.course.straight_for_s > 15
    assert along_mps > 10 * max(across_mps)
    assert errors[-1] < min(along_mps, 0.5)
    assert WEAVING.follow()[0].course.straight_for_s < 1


def test_the_flows_size_gives_distances():
    distances_m = [[v.distance_m for v in row] for row in WEAVING.follow()[2][100:]]
    assert np.nanmedian(distances_m, axis=0) == pytest.approx(1 + np.arange(len(CUBE)) % 4, rel=0.1)


def test_real_imu_through_replay(shared_data, tmp_path):
    folder, out = shared_data("sensors/euroc/MH_05_difficult_imu_only"), tmp_path / "poses.tum"
    assert main(["replay", str(folder), "--estimator", "flow-direction", "--out", str(out)]) == 0
    assert mh_05_error_mps(folder, np.loadtxt(out)[:, [0, 1, 2, 3, 7, 4, 5, 6]]) < 0.1


def test_impossible_imu_samples_change_no_pose():
    def poses(samples):
        stream = SampleStream((ImuSample, FlowSample), lambda: iter(samples), 0.0, 1.0)
        replay = Replay(Dataset([stream], {"flow": (FlowMount(np.eye(3)),)}), "flow-direction")
        return [out for _, outputs in replay.run() for out in outputs if isinstance(out, PoseFix)]

    early, late = ([WEAVING.imu(k) for k in range(first, first + 100)] for first in (0, 100))
    early.append(FlowSample(early[-1].t_s, 0, (0.0, 0.0), 1.0))
    changes = ({"t_s": np.nan}, {"t_s": np.inf}, {"t_s": -1.0}, {"gyro_body_rps": (1e30, 0, 0)})
    spoilt = [replace(late[1], **change) for change in changes]
    assert poses(early + late[:1] + spoilt + late[1:]) == poses(early + late) != []
