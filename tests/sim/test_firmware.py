"""All of `--firmware` that needs no firmware. A script stands in for the program."""

import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from onboard.cli import main
from onboard.sim.campaign.jobs import Job
from onboard.sim.firmware.arducopter import ArduCopterSitl
from onboard.sim.firmware.px4 import Px4Sitl
from onboard.sim.firmware.rehearsal import load_rehearsal
from onboard.sim.firmware.simulation import FirmwareSimulation
from onboard.sim.scenario import load_scenario
from tests.support.bench import wait_until

posix = pytest.mark.skipif(sys.platform == "win32", reason="the firmwares do not run on Windows")


@pytest.fixture
def program(tmp_path, monkeypatch):
    def make(script):
        path = tmp_path / "arducopter"
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)
        monkeypatch.setenv("MAVDECK_ARDUCOPTER", str(path))

    return make


def failure(capsys, *words):
    assert main(["sim", *map(str, words)]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    return line


@posix
def test_a_missing_program_is_named_with_how_to_get_it(capsys, monkeypatch, tmp_path):
    monkeypatch.delenv("MAVDECK_PX4", raising=False)
    line = failure(capsys, "mocap", "--firmware", "px4")
    assert "https://docs.px4.io" in line and "set MAVDECK_PX4 to the folder" in line
    monkeypatch.setenv("MAVDECK_PX4", str(tmp_path))
    assert "is not the folder that holds bin/" in failure(capsys, "mocap", "--firmware", "px4")
    assert "--stock needs --firmware" in failure(capsys, "mocap", "--stock")


@posix
def test_what_cannot_be_flown_is_refused_and_a_program_that_ends_is_quoted(capsys, program):
    program("echo 'no such model'; exit 3")
    firmware = ("--firmware", "arducopter")
    assert "flies a free quadrotor" in failure(capsys, "rig", *firmware)
    assert 'needs kind = "arducopter"' in failure(capsys, *firmware, "--config", "px4-droplet")
    line = failure(capsys, "mocap", *firmware)
    assert "ArduCopter has ended with status 3; its last words: no such model" in line


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_program_is_off_the_network_and_ends_with_a_simulator_that_is_killed(program, tmp_path):
    program("sleep 60 & sleep 60")
    command = ["sim", "mocap", "--firmware", "arducopter", "--out", tmp_path]
    with psutil.Popen([sys.executable, "-m", "onboard", *command]) as simulator:
        try:
            wait_until(lambda: sum(p.name() == "sleep" for p in simulator.children(True)) == 2, 60)
            family = simulator.children(recursive=True)
            namespace = Path(f"/proc/{family[-1].pid}/ns/net").readlink()
        finally:
            simulator.kill()

    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(is_gone, family)))
    if subprocess.run("unshare -rn true", shell=True).returncode == 0:
        assert namespace != Path("/proc/self/ns/net").readlink()


@posix
def test_a_teams_file_goes_over_the_advice_but_not_over_the_wiring(capsys, program, tmp_path):
    program("exit 1")
    (path := tmp_path / "team.param").write_text(
        "GUID_TIMEOUT,3\nATC_RAT_RLL_P,0.09\nFRAME_TYPE,12\nSERIAL1_BAUD,57\nINS_GYRO_FILTER,40\n"
    )

    def started_with(*words):
        failure(capsys, "mocap", "--firmware", "arducopter", "--out", tmp_path, *words)
        lines = (tmp_path / "autopilot" / "start.parm").read_text().splitlines()
        return {name: float(value) for name, value in map(str.split, lines)}

    values = started_with("--params", path, "--set", "ATC_RAT_RLL_P=0.1", "--set", "NAV_SPEED=0.3")
    assert (values["GUID_TIMEOUT"], values["INS_GYRO_FILTER"], values["VISO_TYPE"]) == (3, 40, 1)
    assert (values["FRAME_TYPE"], values["SERIAL1_BAUD"]) == (1, 921_600)
    assert values["ATC_RAT_RLL_P"] == 0.1 and "NAV_SPEED" not in values
    assert not any(name.startswith(("ATC_", "PSC_", "EK3_")) for name in started_with("--stock"))


@pytest.mark.parametrize(
    ("kind", "of_a_board", "of_the_flight"),
    [
        (
            ArduCopterSitl,
            "INS_ACCOFFS_X COMPASS_OFS_X SERVO1_FUNCTION",
            "INS_ACCEL_FILTER COMPASS_USE",
        ),
        (Px4Sitl, "CAL_ACC0_ID CA_ROTOR0_PX SYS_AUTOSTART", "SYS_HAS_MAG MC_ROLLRATE_P RTL_TYPE"),
    ],
)
def test_a_real_boards_calibration_is_told_from_its_settings(kind, of_a_board, of_the_flight):
    assert all(map(kind.board_parameters.match, of_a_board.split()))
    assert not any(map(kind.board_parameters.match, of_the_flight.split()))


@posix
def test_a_vehicles_configuration_gives_the_sensors_and_stages(program):
    program("exit 1")
    scenario, rehearsal = load_rehearsal("arducopter", "lab", config="arducopter-slam")
    camera = scenario.sensors["camera"].options
    assert (camera.width, camera.position_m) == (640, (0.12, 0, 0))
    assert (camera.pitch_deg, camera.yaw_deg) == pytest.approx((-10, 0))
    assert (list(scenario.stages), scenario.airframe.radius_m) == (["ekf-slam"], 0.35)
    assert list(rehearsal.wired) == ["range"]
    with closing(FirmwareSimulation(*load_rehearsal("arducopter", "mocap"))) as simulation:
        assert set(simulation.vehicle.sources) == {"imu", "sonar", "mocap"}


def test_the_figures_scenarios_have_no_motion_capture_and_campaigns_tell_firmwares_apart():
    for name in ("lab", "droplet"):
        scenario, rehearsal = load_rehearsal("px4", name)
        assert scenario.name == name and scenario.airframe.rotors
        assert "mocap" not in scenario.sensors and "ekf-slam" in scenario.stages
    assert load_scenario("droplet").airframe.rotors is None
    other = load_rehearsal("arducopter", "droplet")[1]
    assert len({Job(scenario, 1.0, each).key for each in (rehearsal, other, None)}) == 3
