import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

from gcs.live import Connection
from onboard.cli import main
from onboard.common.paths import RESOURCES, resource_names
from onboard.protocol.framing import Parser
from onboard.protocol.links import open_link
from onboard.protocol.modes import Autopilot
from onboard.replay.opening import open_dataset
from onboard.runtime.configuration import load_configuration
from onboard.runtime.loop import Runtime
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.samples import BatterySample, ImuSample
from tests.support.bench import wait_until
from tests.support.devices import plugged_in
from tests.support.flight_controllers import Airframe, FlyingPx4

MINIMAL = (RESOURCES / "vehicles/minimal.toml").read_text()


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
            wait_until(lambda: any(m.name == "HEARTBEAT" for m in parser.feed(station.read(0.1))))
            wait_until(status.exists)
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
        ("[controller]\nkind = 'px4'\nurl = 'serial:/dev/x:57600'", "line 12: controller.url: IMU"),
        ("[sensors.range]", "line 10: sensors.range: the controller speaks no MAVLink"),
        ("[sensors.camera]\ncalibration = 'no.yaml'", "line 10: sensors.camera: cannot read"),
        ("[sensors.hokuyo]\nurl = 'tcp:nowhere'", "line 11: sensors.hokuyo.url: expected HOST"),
        ("[stages.disparity]", "line 10: stages.disparity: "),
        ("[stages.magic]", "line 10: stages.magic: no stage"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, capsys, text, named):
    config = tmp_path / "vehicle.toml"
    config.write_text(MINIMAL + text)
    assert main(["run", str(config), "--check"]) == 1
    assert named in capsys.readouterr().err


@pytest.mark.parametrize("name", resource_names("vehicle"))
def test_every_example_loads(tmp_path, name):
    vehicle = OnboardVehicle(load_configuration(name), tmp_path)
    assert vehicle.agent.commander.arming_problem()  # nothing is connected


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals")
def test_it_joins_a_station_to_an_autopilot_on_a_serial_port_and_records(tmp_path):
    class Wire:
        """PX4 at rest, in real time."""

        autopilot, began_s = FlyingPx4(FlyingPx4.SETTINGS), time.monotonic()

        def step(self, received):
            return self.autopilot.step(time.monotonic() - self.began_s, received)

    autopilot, port, stop = Wire.autopilot, tmp_path / "ttyAMA0", threading.Event()
    autopilot.take_airframe(Airframe())
    autopilot.imu = ImuSample(0, (0.0, 0.0, 0.0), (0.0, 0.0, -9.8))
    status = lambda: json.loads((tmp_path / "status.json").read_text())  # noqa: E731
    with closing(Connection("udpin:127.0.0.1:0")) as station, plugged_in(Wire(), port):
        text = MINIMAL.replace("14550", station.url.rpartition(":")[2])
        controller = f'[controller]\nkind = "px4"\nurl = "serial:{port}:921600"\n'
        (tmp_path / "vehicle.toml").write_text(f"{text}{controller}[recording]\nkeep_free_mb = 0")
        with closing(Runtime(load_configuration(tmp_path / "vehicle.toml"), tmp_path)) as runtime:
            thread = threading.Thread(target=runtime.run, args=(stop,))
            thread.start()
            try:
                vehicle = station.vehicle(wait_until(station.flights)[0])
                wait_until(lambda: vehicle.parameters.complete and vehicle.companion.modes())
                wait_until(lambda: runtime.vehicle.agent.state.has_attitude)
                runtime.vehicle.agent.endpoint.on_message("PING", lambda _: 1 / 0)
                vehicle.send("PING", target_component=191)
                wait_until(lambda: any("PING failed" in e.text for e in vehicle.flight.events[:]))
                vehicle.arm()
                wait_until(lambda: status()["armed"])
            finally:
                stop.set()
                thread.join()
    assert vehicle.flight.autopilot is Autopilot.PX4
    recording = open_dataset(next((tmp_path / "recordings").iterdir()))
    assert recording.kinds == {ImuSample, BatterySample}
