"""Switching, failing and being cut off, with a stand-in for the agent."""

import itertools
import json
import socket
import sys
import zipfile
from pathlib import Path

import psutil
import pytest

from gcs.deploy.bundle import make_bundle
from gcs.deploy.deployer import Deployer
from gcs.deploy.remote import Operator
from onboard.common.errors import MavdeckError
from tests.support.bench import wait_until
from tests.support.sshd import HERE, has_ended

pytestmark = pytest.mark.usefixtures("stand_in")


def running(folder):
    """The release of the agent that is writing its status now, if there is one."""
    try:
        agent = json.loads((folder / "run" / "agent").read_text())
        status = json.loads((folder / "data" / "status.json").read_text())
    except (OSError, ValueError):
        return None
    return (
        agent["release"] if status["pid"] == agent["pid"] and not has_ended(agent["pid"]) else None
    )


def report_armed(folder, armed):
    (folder / "data" / "armed").write_text(json.dumps(armed))
    wait_until(lambda: json.loads((folder / "data" / "status.json").read_text())["armed"] is armed)


def change_manager(monkeypatch, old, new):
    """In the source that goes to the target."""
    read = Path.read_text
    monkeypatch.setattr(Path, "read_text", lambda *a, **k: read(*a, **k).replace(old, new))


def test_the_life_of_a_deployment(deploy, config, folder, sshd):
    first = deploy("--config", config("mine = 1"))
    assert (first["previous"], first["service"], first["dir"]) == (None, "supervisor", str(folder))
    assert "no release before" in deploy("--rollback")
    second = deploy()
    assert second["dependencies"] == "reused" and second["previous"] == first["active"]
    assert running(folder) == second["active"] != first["active"]
    assert (folder / "current" / "config" / "véhicule.toml").read_text() == "mine = 1"

    psutil.Process(second["pid"]).kill()
    wait_until(lambda: running(folder) is None)
    wait_until(lambda: running(folder) == second["active"])
    assert deploy("--rollback")["active"] == first["active"] == running(folder)
    assert deploy("--stop")["state"] == "stopped" and running(folder) is None
    assert deploy("--restart")["running_release"] == first["active"] == running(folder)
    assert deploy("--logs")["log"][-1].endswith(f"starting {first['active']}")
    assert [path.name for path in sshd.home.iterdir()] == [".bashrc"]


def test_without_starting_nothing_runs_and_five_releases_are_kept(deploy, folder):
    (folder / "releases" / "mine").mkdir(parents=True)
    names = [deploy("--no-start")["active"] for _ in range(6)]
    assert {path.name for path in (folder / "releases").iterdir()} == {"mine", *names[1:]}
    status = deploy("--rollback")
    assert status["releases"] == names[-2:0:-1]
    assert not status["running"] and not (folder / "agent.log").exists()

    facts = folder / "current" / "release.json"
    facts.write_text(facts.read_text().replace('"version": 1', '"version": 2'))
    assert "newer Mavdeck" in deploy("--no-start")


def test_a_release_that_fails_is_rolled_back(deploy, config, folder):
    assert "no such device; no release is active" in deploy("--config", config('fault = "start"'))
    assert deploy("--status")["state"] == "stopped"
    good = deploy()["active"]
    for fault, cause in (("start", "ended: cannot open /dev/ttyUSB7"), ("stage", "failed: stage")):
        error = deploy("--config", config(f'fault = "{fault}"'))
        assert cause in error and f"rolled back to {good}, which runs again" in error
        assert running(folder) == good == (folder / "current").resolve().name
    assert [path.name for path in (folder / "releases").iterdir()] == [good]


def test_an_agent_that_runs_but_writes_no_heartbeat_does_not_count(deploy, config, monkeypatch):
    change_manager(monkeypatch, "_START_PATIENCE_S = 120.0", "_START_PATIENCE_S = 2.0")
    assert "sent no heartbeat within 2 s" in deploy("--config", config('fault = "mute"'))


def test_nothing_changes_while_the_vehicle_is_or_may_be_armed(deploy, folder, sshd, monkeypatch):
    change_manager(monkeypatch, "_DOUBT_S = 3.0", "_DOUBT_S = 0.2")
    deploy("--no-start")
    before = deploy()
    report_armed(folder, True)
    for words in ((), ("--no-start",), ("--rollback",), ("--stop",), ("--restart", "--force")):
        assert "the vehicle is armed" in deploy(*words)

    report_armed(folder, False)
    arms_meanwhile = Operator(consent=lambda: report_armed(folder, True))
    with (
        Deployer(sshd.target(folder), arms_meanwhile) as deployer,
        pytest.raises(MavdeckError, match="is armed"),
    ):
        deployer.deploy()

    report_armed(folder, None)
    assert "flight controller is silent" in deploy("--stop")
    after = deploy("--status")
    assert (after["pid"], after["active"]) == (before["pid"], before["active"])
    assert not deploy("--stop", "--force")["running"]


def deploy_until_cut(sshd, folder, cut_at):
    """Cuts at that one of its steps, chunks and consents, and waits for the target to settle."""
    events = itertools.count()

    def event(*_):
        if next(events) == cut_at:
            deployer._remote._client.get_transport().sock.shutdown(socket.SHUT_RDWR)

    with Deployer(sshd.target(folder), Operator(event, event, event)) as deployer:
        session = sshd.sessions()
        try:
            return deployer.deploy()
        except MavdeckError as error:
            assert "was cut" in str(error)
    wait_until(lambda: all(has_ended(process.pid) for process in session))
    return None


def test_a_cut_at_any_step_leaves_the_previous_release_running(deploy, folder, sshd):
    good = deploy()["active"]
    for cut_at in range(99):
        if status := deploy_until_cut(sshd, folder, cut_at):
            break
        assert (folder / "current").resolve().name == good == wait_until(lambda: running(folder))
    assert cut_at >= 8 and status["releases"] == [running(folder), good]


def test_a_manager_killed_during_the_trial_leaves_the_previous_release(deploy, folder, sshd):
    good = deploy()["active"]

    def kill_at_commit():
        if running(folder) not in (None, good):
            psutil.Process(json.loads((folder / "run" / "trial").read_text())["pid"]).kill()
            raise MavdeckError("the power is cut")

    operator = Operator(consent=kill_at_commit)
    with Deployer(sshd.target(folder), operator) as deployer, pytest.raises(MavdeckError):
        deployer.deploy()
    status = deploy("--status")
    assert status["active"] == good != status["running_release"]
    psutil.Process(status["pid"]).kill()
    wait_until(lambda: running(folder) == good)


def test_under_systemd(deploy, config, folder, sshd, tmp_path):
    script = f"exec '{sys.executable}' -IS '{HERE}/stand_in_systemctl.py' '{tmp_path}' \"$@\""
    sshd.command("systemctl", script)
    try:
        assert "no release is active" in deploy("--config", config('fault = "start"'))
        assert not (tmp_path / "enabled").exists()
        status = deploy()
        assert (status["service"], status["supervisor_pid"]) == ("systemd", None)
        assert status["pid"] == int((tmp_path / "pid").read_text())
        assert "which runs again" in deploy("--config", config('fault = "start"'))
        assert running(folder) == status["active"]
        assert not deploy("--stop")["running"]
        lines = set((tmp_path / "enabled").read_text().splitlines())
        assert {"Restart=always", "WatchdogSec=5", "KillMode=process"} <= lines
    finally:
        sshd.command("systemctl", "exit 1")


def test_files_that_a_configuration_names_go_with_it(config, tmp_path):
    path = config('[sensors.a]\ncalibration = "../lenses/a.yaml"\nfile = "/on/the/vehicle.mp4"')
    path.write_text(path.read_text() + '\n[Stages.b]\nLoad_Map = "lab.npz"')
    path.with_name("lab.npz").touch()
    (tmp_path / "lenses").mkdir()
    (tmp_path / "lenses" / "a.yaml").touch()
    bundle = make_bundle(tmp_path, str(path))
    names = {name for name in zipfile.ZipFile(bundle.archive).namelist() if "config/" in name}
    assert names == {bundle.config, "config/lenses/a.yaml", "config/my configs/lab.npz"}
    assert bundle.config == "config/my configs/véhicule.toml"
    with pytest.raises(MavdeckError, match=r"line 1: .*no key 'team'"):
        make_bundle(tmp_path, str(config('links = ["udpin::0?key=team"]')))


def test_recordings_are_listed_fetched_and_resumed(deploy, folder, tmp_path):
    run, data = folder / "data" / "recordings" / "0002", bytes(range(256)) * 9000
    run.mkdir(parents=True)
    (run.parent / "0001").mkdir()
    for name in ("000.mcap", "001.mcap", "..\\escape"):
        (run / name).write_bytes(data)
    assert deploy("--recordings") == {"recordings": {"0001": 0, "0002": 2 * len(data)}}
    here = tmp_path / "fetched" / "0002"
    here.mkdir(parents=True)
    (here / "001.mcap.part").write_bytes(b"kept")
    assert deploy("--fetch", "last", "--out", here.parent) == {"fetched": str(here)}
    fetched = {path.name: path.read_bytes() for path in here.iterdir()}
    assert fetched == {"000.mcap": data, "001.mcap": b"kept" + data[4:]}
    assert "no recording '../..'" in deploy("--fetch", "../..")


def test_a_damaged_record_loses_neither_the_configuration_nor_older_releases(
    deploy, config, folder
):
    names = [deploy("--no-start", "--config", config("mine = 1"))["active"] for _ in range(2)]
    (folder / "current" / "release.json").write_text('{"version": 1, "conf')
    assert "release.json is damaged" in deploy("--no-start")
    assert deploy("--no-start", "--config", config("mine = 2"))["previous"] == names[1]
    assert "release.json is damaged" in deploy("--rollback")
    assert all((folder / "releases" / name).is_dir() for name in names)
