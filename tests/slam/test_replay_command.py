"""`mavdeck-agent replay` on the first seconds of real sequences, and `lab` on SLAM."""

import json

import numba
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from onboard.cli import main
from onboard.common.compiling import PROGRESS
from onboard.replay.broadcast import TruthInMap
from onboard.replay.opening import open_dataset
from onboard.replay.player import Replay
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.datasets import write_bag, write_euroc

MH_01 = "sensors/euroc/MH_01_easy_5s-35s"
both = pytest.mark.parametrize("estimator", ["ekf-slam", "keyframe-slam"])


@pytest.fixture
def replay(tmp_path, capsys):
    def run(dataset, estimator, *more):
        words = ["replay", dataset, "--estimator", estimator, "--out", tmp_path / "p.tum", "--json"]
        status = main([*map(str, words), *map(str, more)])
        out, err = capsys.readouterr()
        return (json.loads(out) if status == 0 else None), err

    return run


@both
def test_real_images_and_imu_from_a_start_in_motion(shared_data, replay, tmp_path, estimator):
    summary, err = replay(
        shared_data(MH_01), estimator, "--duration", 5, "--ply", tmp_path / "m.ply"
    )
    assert "SLAM: tracking" in err and "replay:  50 %" in err
    assert f"element vertex {summary['landmarks']}\n" in (tmp_path / "m.ply").read_text()
    rows, truth = np.loadtxt(tmp_path / "p.tum"), open_dataset(shared_data(MH_01)).truth
    true = truth[np.searchsorted(truth[:, 0], rows[:, 0] - 1e-3)]
    a, b = (places - places.mean(axis=0) for places in (rows[:, 1:4], true[:, 1:4]))
    assert len(rows) > 40 and Rotation.align_vectors(b, a)[1] / len(rows) ** 0.5 < 0.02
    down = Rotation.from_quat(rows[:, 4:]).as_matrix()[:, 2]
    up = Rotation.from_quat(true[:, 4:], scalar_first=True).as_matrix()[:, 2]
    assert down == pytest.approx(-up, abs=0.04)  # the IMU's attitude, in a world with z down


@both
def test_scenelib_with_its_target(shared_data, replay, estimator):
    target = [
        "--set=target_m=[[-0.105,-0.07425,0],[0.105,-0.07425,0],[0.105,0.07425,0],[-0.105,0.07425,0]]",
        "--set=target_px=[[120,112],[178,111],[179,153],[120,153]]",
    ]
    summary, _ = replay(shared_data("sensors/scenelib"), estimator, "--duration", 3.5, *target)
    assert summary["is_metric"] and summary["frames"]["tracking"] > 45
    assert summary["frames"]["lost"] == 0


def test_real_rotation_gives_no_confident_pose(shared_data, replay, tmp_path):
    rpy = shared_data("sensors/tum_rgbd/rgbd_dataset_freiburg1_rpy")
    summary, err = replay(rpy, "keyframe-slam")
    assert summary["frames"]["tracking"] == 0 and "no poses" in err
    assert (tmp_path / "p.tum").read_text() == ""


def test_failures_are_one_line_and_leave_an_old_result_alone(replay, tmp_path):
    (tmp_path / "p.tum").write_text("old")
    (tmp_path / "rgb.txt").write_text("1.0 rgb/a.png\n")
    for dataset, estimator, words in (
        (tmp_path, "ekf-slam", "camera.yaml is missing"),
        (tmp_path, "orb-slam", "no estimator 'orb-slam'"),
        (tmp_path / "nothing", "ekf-slam", "no data set at"),
        (tmp_path / "rgb.txt", "ekf-slam", "neither an MCAP nor a ROS bag"),
    ):
        summary, err = replay(dataset, estimator)
        assert summary is None and words in err and err.count("\n") == 1
    assert (tmp_path / "p.tum").read_text() == "old"


def test_the_data_set_is_never_overwritten(replay, tmp_path):
    bag, index = write_bag(tmp_path / "one.bag"), write_euroc(tmp_path) / "mav0/cam0/data.csv"
    for dataset, target in ((bag, bag), (tmp_path, index)):
        content = target.read_bytes()
        assert "part of the data set" in replay(dataset, "ekf-slam", "--out", target)[1]
        assert target.read_bytes() == content


def test_compiling_is_reported_also_through_a_pipe(replay, tmp_path, monkeypatch):
    monkeypatch.setattr(Replay, "run", lambda _: iter([numba.njit(lambda: 0)()][:0]))
    assert PROGRESS in replay(write_euroc(tmp_path), "visual-odometry")[1]


def test_ground_truth_is_brought_into_a_map_of_another_scale():
    t = np.arange(20.0)
    truth = np.column_stack([t, np.sin(t), t, 0 * t + 5, np.tile([1.0, 0, 0, 0], (20, 1))])
    R, fit = Rotation.from_rotvec([1, 2, 0.5]).as_matrix(), TruthInMap(truth)
    for row in truth:
        estimate = 3 * R @ row[1:4] + 7
        assert fit.position(row[0], estimate, R, False) == pytest.approx(estimate)


def test_lab_takes_off_on_slam_alone():
    changes = ["sensors.mocap.enabled=false", "sensors.sonar.enabled=false"]
    simulation = Simulation(load_scenario("lab", 0, None, changes))
    assert "SLAM is starting" in simulation.agent.runners[0].stage.arming_problem()
    simulation.run(7.0)
    summary = simulation.summary()
    assert summary["final_position_m"][2] == pytest.approx(-1.2, abs=0.1)
    assert summary["estimate_rms_m"] < 0.05 and summary["stages"]["ekf-slam"]["state"] == "tracking"
