import json
from pathlib import Path

import numpy as np
import pytest

from onboard.calibration.flow_file import load_flow_calibration
from onboard.calibration.flow_fit import AccelCalibration, DirectionCalibration
from onboard.cli import main
from onboard.common.errors import MavdeckError
from onboard.geometry.flow_mount import FlowMount
from onboard.samples import FlowSample, ImuSample
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.by_hand import direction_errors_deg, rested_on_six_sides, turned_by_hand

SAMPLE = Path(__file__).parents[1] / "samples" / "flow_calibration_v1.toml"
BIAS, SCALE = np.array((0.4, -0.3, 0.6)), np.array((1.03, 0.98, 1.01))


def test_directions_within_two_degrees():
    assert all(error_deg < 2 for error_deg in direction_errors_deg(100))


def test_turning_about_one_axis_is_not_enough():
    calibration = DirectionCalibration()
    with pytest.raises(MavdeckError, match="no usable flow"):
        calibration.result()
    for t_s in np.arange(0, 20, 0.04):
        calibration.add(ImuSample(t_s, (0.0, 0.0, np.sin(t_s)), (0.0, 0.0, -9.8)))
        calibration.add(FlowSample(t_s, 0, (-np.sin(t_s), 0.0), 1.0))
    assert calibration.progress() < 0.1
    with pytest.raises(MavdeckError, match="all three axes"):
        calibration.result()


def test_accelerometer_bias_and_scale():
    calibration, samples = AccelCalibration(), list(rested_on_six_sides(0, BIAS, SCALE))
    for sample in samples[:1800]:
        calibration.add(sample)
    with pytest.raises(MavdeckError, match=r"six sides.*3 poses"):
        calibration.result()
    for sample in samples[1800:]:
        calibration.add(sample)
    found = calibration.result()
    assert found.bias_mps2 == pytest.approx(BIAS, abs=0.01)
    assert found.scale == pytest.approx(SCALE, abs=0.001)
    assert np.linalg.norm(found.applied(samples[0]).accel_body_mps2) == pytest.approx(9.8, abs=0.1)


def test_the_command_writes_what_a_stage_reads(tmp_path, capsys):
    frames, samples = turned_by_hand(100)
    rows = {"imu0": [], "flow0": []}
    for s in samples:
        if isinstance(s, ImuSample):
            rows["imu0"].append((s.t_s, *s.gyro_body_rps, *s.accel_body_mps2))
        elif s.sensor == 0:  # a data set's flow is that of an instant
            rows["flow0"].append((s.t_s - 0.02, *s.flow_rps, 255 * s.quality))
    rests = rested_on_six_sides(0, BIAS, SCALE)
    rows["imu0"] += [(s.t_s + 31, *s.gyro_body_rps, *s.accel_body_mps2) for s in rests]
    for name, table in rows.items():
        folder = tmp_path / "mav0" / name
        folder.mkdir(parents=True)
        lines = (",".join(map(str, (round((t_s + 1.5e9) * 1e9), *rest))) for t_s, *rest in table)
        (folder / "data.csv").write_text("\n".join(lines))
        pose = np.eye(4).ravel().tolist()
        (folder / "sensor.yaml").write_text(f"T_BS:\n  cols: 4\n  rows: 4\n  data: {pose}\n")
    out = tmp_path / "calibration.toml"
    assert main(["calibrate-flow", str(tmp_path), "--out", str(out), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["not_calibrated"] == []
    change = f"stages.flow-direction.calibration='{out}'"
    stage = Simulation(load_scenario("flow-hover", changes=[change])).agent.runners[0].stage
    assert stage.mounts[0].R_body_sensor == pytest.approx(frames[0], abs=0.035)
    assert load_flow_calibration(out, stage.mounts)[0].bias_mps2 == pytest.approx(BIAS, abs=0.01)


def test_the_stored_sample_loads():
    accel, (mount,) = load_flow_calibration(SAMPLE, [FlowMount(np.eye(3))])
    assert (accel.scale, mount.gain) == ((1.03, 0.98, 1.01), 1.02)
    assert mount.direction_body.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "Upgrade"),
        ("index = 0", "index = 3", "no flow sensor 3"),
        ("[1.0, 0.0, 0.0]", "[2.0, 0.0, 0.0]", "not a rotation"),
    ],
)
def test_a_bad_file_is_refused_in_words(tmp_path, old, new, cause):
    (tmp_path / "bad.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(MavdeckError, match=cause):
        load_flow_calibration(tmp_path / "bad.toml", [FlowMount(np.eye(3))])
