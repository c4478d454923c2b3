import json
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest

from onboard.cli import main
from onboard.common.paths import RESOURCES
from onboard.protocol.framing import Parser
from onboard.protocol.links import open_link

MINIMAL = (RESOURCES / "vehicles/minimal.toml").read_text()


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGTERM")
def test_it_sends_heartbeats_reports_its_status_and_ends_on_sigterm(tmp_path):
    status = tmp_path / "data/status.json"
    with closing(open_link("udpin:127.0.0.1:0")) as station:
        config = tmp_path / "vehicle.toml"
        config.write_text(MINIMAL.replace("14550", station.url.rpartition(":")[2]))
        words = ["run", config, "--data", status.parent]
        agent = subprocess.Popen([sys.executable, "-m", "onboard", *words])
        try:
            parser = Parser()
            wait_for(lambda: any(m.name == "HEARTBEAT" for m in parser.feed(station.read(0.1))))
            wait_for(status.exists)
            running = json.loads(status.read_text())
            agent.send_signal(signal.SIGTERM)
            assert agent.wait(30) == 0
        finally:
            agent.kill()
    assert (running["state"], running["armed"], running["pid"]) == ("running", False, agent.pid)
    assert json.loads(status.read_text())["state"] == "stopped"


def test_check_opens_and_writes_nothing(tmp_path, capsys):
    config = tmp_path / "vehicle.toml"
    config.write_text(MINIMAL.replace("udpout:127.0.0.1:14550", "serial:/dev/absent:57600"))
    assert main(["run", str(config), "--check", "--data", str(tmp_path / "data")]) == 0
    assert "ok" in capsys.readouterr().out
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[parameters]\nNAV_SPEED = 99", "line 11: parameters.NAV_SPEED: NAV_SPEED must be"),
        ("[parameters]\nNAV_SPED = 1", "line 11: parameters.NAV_SPED: no parameter"),
        ("[controller]\nkind = 'betaflight'", "line 11: controller.kind: no controller"),
        ("[controller]\nspeed = 3", "line 11: controller.speed: unknown key"),
        ("[sensors.sonic]", "line 10: sensors.sonic: no sensor"),
        ("[stages.magic]", "line 10: stages.magic: no stage"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, capsys, text, named):
    config = tmp_path / "vehicle.toml"
    config.write_text(MINIMAL + text)
    assert main(["run", str(config), "--check"]) == 1
    assert named in capsys.readouterr().err
