"""The real agent's processes, and what is left when one of them dies."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress

import cv2
import numpy as np
import psutil
import pytest

from gcs.live import Connection, RequestState
from onboard.common.paths import RESOURCES
from onboard.protocol.modes import Autopilot, mode_name
from onboard.samples import ImuSample
from tests.support.bench import wait_until
from tests.support.devices import plugged_in
from tests.support.flight_controllers import Airframe, FlyingPx4
from tests.support.users_code import FAULTY, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="vehicles run Linux")

MINIMAL = (RESOURCES / "vehicles/minimal.toml").read_text()


class Px4AtRest:
    def __init__(self):
        self.autopilot, self._began_s = FlyingPx4(FlyingPx4.SETTINGS), time.monotonic()
        self.autopilot.take_airframe(Airframe())
        self.autopilot.imu = ImuSample(0, (0.0, 0.0, 0.0), (0.0, 0.0, -9.8))

    def step(self, received):
        return self.autopilot.step(time.monotonic() - self._began_s, received)


class Bench(ExitStack):
    def __init__(self, folder, tables=""):
        super().__init__()
        self.folder, self._routes = folder, set()
        self.station = self.enter_context(closing(Connection("udpin:127.0.0.1:0")))
        self.callback(self._end_routes)
        text = MINIMAL.replace("14550", self.station.url.rpartition(":")[2])
        write(folder, vehicle_toml=f"{text}{tables}\n[recording]\nenabled = false")

    def start(self, **environment):
        words = [sys.executable, "-m", "onboard", "run", "vehicle.toml", "--data", "."]
        loop = subprocess.Popen(words, cwd=self.folder, env=os.environ | environment)
        self.callback(loop.wait)
        self.callback(loop.kill)
        wait_until(lambda: (self.status("pid"), self.status("state")) == (loop.pid, "running"))
        self._routes.add(psutil.Process(self.status("route_pid")))
        return loop

    def status(self, key):
        with suppress(OSError):
            return json.loads((self.folder / "status.json").read_text())[key]

    @property
    def vehicle(self):
        return self.station.vehicle(wait_until(self.station.flights)[0])

    def told(self, words):
        return wait_until(lambda: any(words in e.text for e in self.vehicle.flight.events[:]))

    def _end_routes(self):
        for route in self._routes:
            with suppress(psutil.NoSuchProcess):
                route.kill()


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def behind_px4(tmp_path):
    px4, port = Px4AtRest(), tmp_path / "ttyAMA0"
    tables = f'[controller]\nkind = "px4"\nurl = "serial:{port}:921600"\n'
    with plugged_in(px4, port), Bench(tmp_path, tables) as bench:
        yield bench, px4.autopilot


@pytest.mark.parametrize(("blow", "how"), [(signal.SIGKILL, "has died"), (signal.SIGSTOP, "hangs")])
def test_without_the_loop_the_station_still_sees_and_commands_the_autopilot(behind_px4, blow, how):
    bench, autopilot = behind_px4
    loop, vehicle = bench.start(), bench.vehicle
    route_pid = bench.status("route_pid")
    wait_until(lambda: vehicle.parameters.complete)
    vehicle.arm()
    wait_until(lambda: bench.status("armed"))
    loop.send_signal(blow)
    bench.told(f"The agent {how}")
    assert vehicle.land().wait() is RequestState.CONFIRMED
    assert mode_name(Autopilot.PX4, autopilot.mode).endswith("LAND")
    stop = vehicle.emergency_stop()
    wait_until(lambda: stop.state is RequestState.CONFIRMED and not autopilot.armed)

    if blow == signal.SIGSTOP:
        loop.send_signal(signal.SIGCONT)
    else:
        loop = bench.start()
    wait_until(lambda: bench.status("armed") is False and bench.status("heartbeats"))
    assert bench.status("route_pid") == route_pid  # the ports were never closed
    loop.terminate()
    assert loop.wait(30) == 0
    wait_until(lambda: is_gone(route_pid))


def test_a_route_that_dies_is_started_again_and_one_of_other_settings_makes_way(behind_px4):
    bench, _ = behind_px4
    loop, first = bench.start(), bench.status("route_pid")
    os.kill(first, signal.SIGKILL)
    second = wait_until(lambda: bench.status("route_pid") != first and bench.status("route_pid"))
    bench._routes.add(psutil.Process(second))
    wait_until(lambda: bench.status("armed") is False and bench.status("heartbeats"))
    loop.kill()
    bench.told("The agent has died")
    path = bench.folder / "vehicle.toml"
    path.write_text(path.read_text().replace("921600", "460800"))
    bench.start()
    assert bench.status("route_pid") != second and is_gone(second)


def test_a_stage_crashes_and_the_agent_goes_on_reports_its_load_and_feeds_the_watchdog(tmp_path):
    video = cv2.VideoWriter(str(tmp_path / "v.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 5, (160, 120))
    for _ in range(600):
        video.write(np.zeros((120, 160, 3), np.uint8))
    video.release()
    write(tmp_path, faulty_py=FAULTY)
    tables = "[sensors.camera]\nfile = 'v.avi'\nhfov_deg = 80\n[stages.guide]\nkind = 'faulty.py'"
    systemd, address = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM), f"mavdeck-{os.getpid()}"
    with systemd, Bench(tmp_path, tables) as bench:
        systemd.bind(f"\0{address}")
        systemd.settimeout(60)
        loop = bench.start(NOTIFY_SOCKET=f"@{address}", WATCHDOG_USEC="800000")
        assert systemd.recv(99) == b"READY=1\nWATCHDOG_USEC=800000"
        assert [systemd.recv(99) for _ in range(3)] == [b"WATCHDOG=1"] * 3

        vehicle, first = bench.vehicle, bench.status("stage_pids")["guide"]
        wait_until(lambda: vehicle.parameters.complete)
        vehicle.parameters.set("FAULT", 2)
        bench.told("guide failed (faulty.py, line 21: it crashed: segmentation fault)")
        assert vehicle.parameters.set("FAULT", 0).wait() is RequestState.CONFIRMED
        bench.told("guide works again")
        names = ("lost_turns", "cpu_pct", "memory_mb", "lag_guide", "cpu_guide", "mem_guide")
        store = vehicle.flight.store
        wait_until(
            lambda: all(f"NAMED_VALUE_FLOAT[{name}].value" in store.names() for name in names)
        )
        wait_until(lambda: 10 < store.series("NAMED_VALUE_FLOAT[mem_guide].value").values[-1] < 999)

        second = wait_until(lambda: bench.status("stage_pids").get("guide"))
        route_pid = bench.status("route_pid")
        vehicle.parameters.set("FAULT", 3).wait()
        loop.kill()
        wait_until(lambda: is_gone(second) and is_gone(route_pid))  # with no autopilot to serve
    assert first != second
