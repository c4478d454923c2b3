"""`mavdeck-agent sim`, as scripts use it."""

import errno
import io
import json
from pathlib import Path

import numpy as np
import pytest
from pymavlink import mavutil

from gcs.logs import load
from onboard.cli import main
from onboard.sim.simulation import Simulation

ROOM = """size = [6.0, 6.0, 3.0]
start = { north = 1.0, east = 2.0, heading_deg = 0.0 }
goal = { north = 5.0, east = 2.0 }

[[pole]]
north = 3.0
east = 4.5
radius = 0.2

[[pole]]
north = 3.0
east = 5.0
radius = 0.2
"""


@pytest.fixture(autouse=True)
def signals_left_alone(monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)


def fly(folder, *arguments):
    assert main(["sim", *arguments, "--fast", "--out", str(folder)]) == 0
    return json.loads((folder / "summary.json").read_text())


def test_a_flight_leaves_its_log_trajectories_and_summary(tmp_path):
    summary = fly(tmp_path, "mocap", "--seed", "3")
    assert (summary["completed"], summary["contact"], summary["armed"]) == (True, False, False)
    assert summary["tracking_rms_m"] < 0.1
    truth, estimate = (np.loadtxt(tmp_path / f"{name}.tum") for name in ("truth", "estimate"))
    assert np.diff(truth[:, 0]).max() <= 0.1
    assert truth[:, 3].min() == pytest.approx(-1.2, abs=0.1)
    assert np.interp(estimate[:, 0], truth[:, 0], truth[:, 1]) == pytest.approx(
        estimate[:, 1], abs=0.03
    )

    log = load(tmp_path / "flight.tlog")
    assert not log.warnings
    assert log.flights[0].parameters["RATE_ROLL_P"] == 0.8
    peer = mavutil.mavlink_connection(str(tmp_path / "flight.tlog"))
    rolls = [message.roll for message in iter(lambda: peer.recv_match(type="ATTITUDE"), None)]
    peer.close()
    assert rolls == log.series("ATTITUDE.roll").values.tolist()


def test_one_seed_gives_one_flight(tmp_path):
    for name, seed in (("a", "1"), ("b", "1"), ("c", "2")):
        fly(tmp_path / name, "rig", "--seed", seed, "--duration", "4")
    a, b, c = ([file.read_bytes() for file in sorted((tmp_path / n).iterdir())] for n in "abc")
    assert a == b
    assert all(one != other for one, other in zip(a, c, strict=True))


def test_it_flies_to_the_goal_of_a_users_world_saved_on_windows(tmp_path):
    (tmp_path / "room.toml").write_bytes(ROOM.replace("\n", "\r\n").encode("utf-16"))
    summary = fly(
        tmp_path, "mocap", "--world", str(tmp_path / "room.toml"), "--set", "nav_speed=0,8"
    )
    assert summary["final_position_m"][:2] == pytest.approx([5.0, 2.0], abs=0.15)


def test_bad_gains_crash_the_simulated_vehicle(tmp_path):
    summary = fly(tmp_path, "mocap", "--set", "RATE_ROLL_D=0", "--set", "ATT_ROLL_P=15")
    assert (summary["completed"], summary["contact"]) == (False, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "no scenario 'nowhere'"),
        (["rig", "--set", "RATE_ROL_P=1"], "RATE_ROLL_P?"),
        (["rig", "--set", "RATE_ROLL_P=99"], "must be 0 to 10"),
        (["rig", "--set", "RATE_ROLL_P=1,000"], "ambiguous"),
        (["rig", "--set", "RATE_ROLL_P"], "NAME=VALUE"),
        (["rig", "--set", "radio.los=0.1"], "radio.los: unknown key"),
        (["rig", "--set", "sensors.radar.rate_hz=1"], "no sensor 'radar'"),
        (["rig", "--set", "sensors.imu.latency_s=20"], "expected a number <= 10"),
        (["rig", "--set", "sensors.imu.rate_hz=1e9"], "expected a number <= 10000"),
        (["rig", "--set", "sensors.flow.rate_hz=5000"], "cannot exceed the loop's"),
        (["rig", "--set", "wind.draft_mps=[0,5, 0]"], "such as 0.5"),
        (["mocap", "--set", "physics.air_drag_ns_per_m=1e6"], "diverged"),
        (["rig", "--out", __file__], "is not a folder"),
        (["rig", "--link", "pigeon:1"], "pigeon"),
        (["mocap", "--set", "sensors.mocap.enabled=false"], "no position estimate"),
    ],
)
def test_a_mistake_is_one_line_that_names_it(capsys, arguments, cause):
    assert main(["sim", *arguments, "--fast"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("east = 5.0\nradius = 0.2", "east = 5.0\nradius = -1", "line 13: pole[1].radius"),
        ("east = 4.5", "est = 4.5", "line 7: pole[0].est: unknown key"),
        ("north = 1.0", "north = 7.0", "line 2: start: lies outside"),
        ("north = 1.0", "north = nan", "line 2: start.north"),
        ("north = 1.0", "north = 0.2", "does not fit"),
        ("east = 4.5", "east = 2.1", "is blocked"),
        ("east = 4.5", "east = 4,5", "line 7"),
        ("size", "version = 9\nsize", "version 9"),
    ],
)
def test_a_mistake_in_a_world_is_named(tmp_path, capsys, old, new, cause):
    (tmp_path / "room.toml").write_text(ROOM.replace(old, new, 1))
    assert main(["sim", "mocap", "--fast", "--world", str(tmp_path / "room.toml")]) == 1
    assert cause in capsys.readouterr().err


def test_an_interrupted_flight_keeps_its_files_and_does_not_pass_for_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda _, handler: handler())
    assert main(["sim", "rig", "--fast", "--out", str(tmp_path)]) == 130
    assert not json.loads((tmp_path / "summary.json").read_text())["completed"]


def test_a_full_disk_ends_the_recording_in_words_and_not_the_flight(tmp_path, capsys, monkeypatch):
    class Full(io.BytesIO):
        name = "flight.tlog"

        def flush(self):
            raise OSError(errno.ENOSPC, "No space left on device")

    opened, steps, step = Path.open, [], Simulation.step
    monkeypatch.setattr(Simulation, "step", lambda self: steps.append(self.t_s) or step(self))
    monkeypatch.setattr(
        Path, "open", lambda p, *a, **k: Full() if p.name == Full.name else opened(p, *a, **k)
    )
    assert main(["sim", "rig", "--fast", "--duration", "2", "--out", str(tmp_path)]) == 1
    assert capsys.readouterr().err.endswith("cannot write flight.tlog: No space left on device\n")
    assert steps[-1] > 1.9
