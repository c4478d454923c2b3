"""Runs a vehicle against the wall clock, its ports and its threads."""

import logging
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

from onboard.notices import Severity
from onboard.protocol.framing import Message
from onboard.protocol.links import Link, open_link
from onboard.runtime.configuration import Configuration
from onboard.runtime.driver_thread import DriverThread
from onboard.runtime.ground_links import GroundLinks
from onboard.runtime.onboard_vehicle import Vehicle
from onboard.runtime.status_file import StatusFile
from onboard.runtime.thread_runner import ThreadRunner

_log = logging.getLogger(__name__)


class Runtime:
    def __init__(self, configuration: Configuration, data: Path) -> None:
        self._faulty_names: set[str] = set()
        Vehicle(configuration, data)  # a mistake is named before any port is opened
        with ExitStack() as stack:
            with configuration.file.blaming("links"):
                self.ground = stack.enter_context(closing(GroundLinks(configuration)))
            vehicle = Vehicle(configuration, data, self.ground.bytes_per_s, ThreadRunner)
            self.vehicle = stack.enter_context(closing(vehicle))
            self._controller: Link | None = None
            if url := configuration.controller_url:
                with configuration.file.blaming("controller", "url"):
                    self._controller = stack.enter_context(closing(open_link(url)))
            self._status = stack.enter_context(closing(StatusFile(data / "status.json")))
            self._runners = [ThreadRunner(name, stage) for name, stage in vehicle.stages.items()]
            for runner in self._runners:
                stack.callback(runner.finish)
            self._origin_s = time.perf_counter()
            self._sensors = [
                stack.enter_context(closing(DriverThread(driver, self.now_s)))
                for driver in vehicle.polled
            ]
            self._closers = stack.pop_all()

    def now_s(self) -> float:
        return time.perf_counter() - self._origin_s

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set, or the vehicle wants a restart."""
        period_s, due_s = 1.0 / self.vehicle.agent.rate_hz, self.now_s()
        try:
            while not (stop.is_set() or self.vehicle.setup.wants_restart):
                self._wait_until(due_s)
                self._step()
                due_s = max(due_s + period_s, self.now_s())  # lost turns are not made up
        finally:
            self.vehicle.bridge.let_go("it is ending")
            self._write()

    def close(self) -> None:
        self._closers.close()

    def _wait_until(self, due_s: float) -> None:
        """Waiting on the flight controller's port stamps its bytes as they arrive."""
        if self._controller is None:
            time.sleep(max(due_s - self.now_s(), 0.0))
            return
        while True:
            if data := self._controller.read(max(due_s - self.now_s(), 0.0)):
                self.vehicle.from_controller(self.now_s(), data)
                self._controller.write(self.vehicle.bridge.to_controller(self.now_s()))
            if self.now_s() >= due_s:
                return

    def _step(self) -> None:
        vehicle = self.vehicle
        if not vehicle.is_started and all(r.warmed_up.is_set() for r in self._runners):
            vehicle.start(self._runners)
        for sensor in self._sensors:
            vehicle.from_sensor(sensor.driver.setup.name, sensor.take())
        now_s = self.now_s()
        for message in self.ground.receive():
            self._from_station(now_s, message)
        vehicle.step(now_s)
        self._write()
        self._post_status(now_s)

    def _from_station(self, now_s: float, message: Message) -> None:
        """A fault in answering one message must not take odometry and the radio with it."""
        try:
            self.vehicle.from_station(now_s, message)
        except Exception as error:
            if message.name not in self._faulty_names:
                self._faulty_names.add(message.name)
                _log.exception("%s failed", message.name)
                self.vehicle.agent.notify(Severity.ERROR, f"{message.name} failed: {error!r:.120}")

    def _write(self) -> None:
        if self._controller:
            self._controller.write(self.vehicle.bridge.to_controller(self.now_s()))
        self.ground.send(self.vehicle.bridge.to_stations(self.now_s()))

    def _post_status(self, now_s: float) -> None:
        vehicle = self.vehicle
        failures = [f"{r.name}: {r.failure}" for r in self._runners if r.failure]
        state = "failed" if failures else "running" if vehicle.is_started else "starting"
        if self._status.is_due(now_s, state, vehicle.bridge.armed):
            self._status.post(
                state=state,
                armed=vehicle.bridge.armed,
                uptime_s=round(now_s, 2),
                heartbeats=self.ground.heartbeats,
                configuration=str(vehicle.configuration.file.path.absolute()),
                system=vehicle.agent.endpoint.system,
                outranked=vehicle.outranked(),
                links={link.url: link.problem for link in self.ground.links},
                problem=next(iter(failures), None) or vehicle.agent.commander.arming_problem(),
            )
