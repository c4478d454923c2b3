"""Runs a vehicle against the wall clock, its route, its stages' processes and its drivers."""

import logging
import select
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

from onboard.notices import Severity
from onboard.protocol.foreign import RoutingParser
from onboard.protocol.framing import Message
from onboard.runtime.configuration import Configuration
from onboard.runtime.driver_thread import DriverThread
from onboard.runtime.load import LoadMeter
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.runtime.procedure_thread import ProcedureThread
from onboard.runtime.process_runner import ProcessRunner, deployed_runner
from onboard.runtime.route_client import RouteClient
from onboard.runtime.route_messages import FromController
from onboard.runtime.status_file import StatusFile
from onboard.runtime.watchdog import Watchdog

_log = logging.getLogger(__name__)


class Runtime:
    """The loop's process."""

    def __init__(self, configuration: Configuration, data: Path) -> None:
        self._faulty_names: set[str] = set()
        self._parser = RoutingParser()
        self._has_failed = False
        with ExitStack() as stack:
            # First, so that a mistake is named before any port is opened.
            vehicle = OnboardVehicle(configuration, data, None, deployed_runner, ProcedureThread)
            self.vehicle = stack.enter_context(closing(vehicle))
            self._status = stack.enter_context(closing(StatusFile(data / "status.json")))
            self.route = RouteClient(configuration, data)
            stack.callback(self._leave_route)
            if bytes_per_s := self.route.report.bytes_per_s:
                vehicle.agent.endpoint.downlink.limit_to(bytes_per_s)
            self._origin_s = time.monotonic()
            sensors = configuration.sensors
            self._sensors = [
                stack.enter_context(closing(DriverThread(driver, self.now_s, sensors[name])))
                for name, driver in vehicle.polled.items()
            ]
            meter = LoadMeter(vehicle.agent, lambda: self.route.address.pid)
            self._meter = stack.enter_context(closing(meter))
            self._runners = [r for r in vehicle.agent.runners if isinstance(r, ProcessRunner)]
            vehicle.start()
            self._closers = stack.pop_all()

    def now_s(self) -> float:
        return time.monotonic() - self._origin_s

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set, or the vehicle wants a restart."""
        period_s, due_s, watchdog = 1.0 / self.vehicle.agent.rate_hz, self.now_s(), Watchdog()
        watchdog.arm()
        self._has_failed = True
        try:
            while not (stop.is_set() or self.vehicle.setup.wants_restart):
                self._wait_until(due_s)
                self._step()
                now_s = self.now_s()
                self._meter.note_turn(now_s, now_s - due_s)
                watchdog.ping(now_s)
                due_s = max(due_s + period_s, now_s)  # lost turns are not made up
            self._has_failed = False
        finally:
            watchdog.disarm()
            self.vehicle.bridge.let_go("it is ending")
            self._write()
            self._leave_route()

    def close(self) -> None:
        self._closers.close()

    def _leave_route(self) -> None:
        if self._has_failed:
            self.route.close()
        else:
            self.route.end(bool(self.vehicle.bridge.armed))

    def _wait_until(self, due_s: float) -> None:
        """Meanwhile the autopilot is answered, and a stage that is done gets its next samples."""
        while True:
            ends = {r.child.channel: r for r in self._runners if r.child}
            channels = [channel for channel in (self.route.channel, *ends) if channel.is_open]
            spare_s, ready = max(due_s - self.now_s(), 0.0), []
            if channels:
                ready = select.select(channels, [], [], spare_s)[0]
            else:
                time.sleep(spare_s)
            for channel in ends.keys() & ready:
                ends[channel].exchange()
            self._receive()
            if self.now_s() >= due_s:
                return

    def _receive(self) -> None:
        vehicle = self.vehicle
        if not self.route.channel.is_open:  # a station may have steered the autopilot meanwhile
            vehicle.bridge.let_go("it has lost its ports")
        for arrival in self.route.receive():
            if isinstance(arrival, FromController):
                vehicle.from_controller(arrival.at_s - self._origin_s, arrival.data)
                if data := vehicle.bridge.to_controller(self.now_s()):
                    self.route.send(data, [])
            else:
                for message in self._parser.feed(arrival.data):
                    self._from_station(self.now_s(), message)

    def _step(self) -> None:
        vehicle = self.vehicle
        for sensor in self._sensors:
            vehicle.from_sensor(sensor.driver.setup.name, sensor.take())
        vehicle.setup.load = self._meter.load
        now_s = self.now_s()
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
        bridge, now_s = self.vehicle.bridge, self.now_s()
        self.route.send(bridge.to_controller(now_s), bridge.to_stations(now_s))

    def _post_status(self, now_s: float) -> None:
        vehicle, agent = self.vehicle, self.vehicle.agent
        failures = [f"{r.name}: {r.failure}" for r in agent.runners if r.failure]
        state = "failed" if failures else "running" if agent.supervisor.is_started else "starting"
        if self._status.is_due(now_s, state, vehicle.bridge.armed):
            stage_pids = {r.name: r.child.popen.pid for r in self._runners if r.child}
            self._status.post(
                state=state,
                armed=vehicle.bridge.armed,
                uptime_s=round(now_s, 2),
                heartbeats=self.route.report.heartbeats,
                configuration=str(vehicle.configuration.file.path.absolute()),
                system=agent.endpoint.system,
                outranked=vehicle.outranked(),
                links=self.route.report.problems,
                problem=next(iter(failures), None) or agent.commander.arming_problem(),
                route_pid=self.route.address.pid,
                stage_pids=stage_pids,
                lost_turns=self._meter.lost_turns,
            )
