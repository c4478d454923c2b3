"""A simulated flight in which a real firmware has the motors, and the agent is its companion."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from onboard.agent.core import Agent
from onboard.assembly import MakeRunner, Services
from onboard.common.errors import MavdeckError
from onboard.common.metronome import Metronome
from onboard.common.sitl import SITLS, find_sitl
from onboard.control.plan import Step
from onboard.hardware.bridges.autopilot import AutopilotBridge
from onboard.notices import Severity
from onboard.protocol import advice
from onboard.protocol.dialect import mav
from onboard.protocol.foreign import RoutingParser
from onboard.protocol.framing import Encoder
from onboard.protocol.links.serial_port import device_and_baud
from onboard.protocol.links.urls import split_url
from onboard.replay.recording.recorder import Recorder
from onboard.samples import Sample
from onboard.services.parameter_storage import ParameterStorage
from onboard.sim.firmware.arducopter import ArduCopterSitl
from onboard.sim.firmware.autopilot import Hardware, SitlAutopilot
from onboard.sim.firmware.companion import make_companion
from onboard.sim.firmware.pilot import Pilot
from onboard.sim.firmware.process import FirmwareProcess
from onboard.sim.firmware.px4 import Px4Sitl
from onboard.sim.firmware.rehearsal import Rehearsal
from onboard.sim.plants.quadrotor import QuadrotorPhysics
from onboard.sim.scenario import Scenario
from onboard.sim.sensors import SensorSetup
from onboard.sim.sensors.imu import Imu, ImuConfig
from onboard.sim.simulation import Simulation

AUTOPILOTS: dict[str, type[SitlAutopilot]] = {"arducopter": ArduCopterSitl, "px4": Px4Sitl}

_USUAL_BAUD = 921_600
_PORT_HZ = 400.0  # at which the agent sees what has arrived from the autopilot
_SILENT_BOOT_S = 60.0
_NAME_CHECK_S = 3.0


class FirmwareSimulation(Simulation):
    """The autopilot boots first, as on a vehicle, and the flight's time begins with the agent.

    A step is one turn of the agent's loop, and several of the plant and the autopilot.
    `folder` keeps the autopilot's logs and its console.
    """

    def __init__(
        self,
        scenario: Scenario,
        rehearsal: Rehearsal,
        storage: ParameterStorage | None = None,
        system: int = 1,
        make_runner: MakeRunner | None = None,
        folder: Path | None = None,
    ) -> None:
        self.rehearsal, self._program = rehearsal, find_sitl(rehearsal.firmware)
        self._kind = AUTOPILOTS[rehearsal.firmware]
        self._hardware = _hardware(scenario, rehearsal, rehearsal.system or system)
        self._imu = _board_imu(scenario, self._kind.rate_hz)
        self._speeds, self._clock_steps = [0.0] * 4, 0
        self._port, self._turns = Metronome(_PORT_HZ), Metronome(rehearsal.rate_hz)
        self._turns.is_due(0.0)
        self._parser = RoutingParser()
        self._unchecked: set[str] = set()
        self._resources = ExitStack()
        with ExitStack() as undo:
            undo.callback(self._resources.close)
            self._data = Path(tempfile.mkdtemp(prefix="mavdeck-sitl-"))
            self._resources.callback(shutil.rmtree, self._data, ignore_errors=True)
            self._folder = folder or self._data / "autopilot"
            scenario = _for_companion(scenario, rehearsal, self._kind.rate_hz)
            super().__init__(scenario, storage, self._hardware.system, make_runner)
            undo.pop_all()
        self.sensors.on_sample = self._deliver

    @property
    def is_plan_running(self) -> bool:
        return self.pilot.is_flying_plan

    @property
    def is_plan_complete(self) -> bool:
        return self.pilot.is_complete

    @property
    def is_over(self) -> bool:
        return self.contact is not None or not (self.is_plan_running or self.vehicle.bridge.armed)

    @property
    def turn_rate_hz(self) -> float:
        return self.rehearsal.rate_hz

    def boot(self) -> None:
        """With the vehicle standing, and as fast as it can."""
        title = SITLS[self.rehearsal.firmware].title
        process = self._resources.enter_context(closing(FirmwareProcess(title, self._folder)))
        self.autopilot = self._kind(process, self._hardware)
        self.autopilot.start(self._program, self._firmware_parameters(), [self._data])
        if not process.is_isolated:
            words = f"This system gives no network namespace, so {title} listens on your network"
            self.agent.notify(Severity.WARNING, words)
        # ArduCopter's heartbeat begins long before it has started; its status does not.
        ask = Encoder(self._hardware.system, mav.MAV_COMP_ID_ONBOARD_COMPUTER).encode(
            "COMMAND_LONG",
            command=mav.MAV_CMD_REQUEST_MESSAGE,
            param1=mav.MAVLINK_MSG_ID_SYS_STATUS,
        )
        ready_s, parser, asking = None, RoutingParser(), Metronome(1.0)
        while self._clock_s < (ready_s or _SILENT_BOOT_S):
            self._step_autopilot()
            data = self.autopilot.read()
            if ready_s is None and any(m.name == "SYS_STATUS" for m in parser.feed(data)):
                ready_s = self._clock_s + self._kind.boot_s
            if ready_s is None and asking.is_due(self._clock_s):
                self.autopilot.write(ask)
        if ready_s is None:
            raise MavdeckError(f"{title} has not started in {_SILENT_BOOT_S:g} s")

    def step_without_agent(self) -> None:
        """One step of the plant and the autopilot."""
        most_rps = self._hardware.rotors.max_speed_rps
        self._step_plant([most_rps * speed for speed in self._speeds])
        self._step_autopilot()

    def from_station(self, data: bytes) -> None:
        for message in self._parser.feed(data):
            self.pilot.hear_station(message)
            self.vehicle.from_station(self.t_s, message)

    def to_station(self) -> list[bytes]:
        return self.vehicle.bridge.to_stations(self.t_s)

    def fill_log(self) -> None:
        super().fill_log()
        self.pilot.ask_for_streams()

    def stand_in_for_station(self) -> None:
        self.pilot.send_heartbeat()
        super().stand_in_for_station()

    def summary(self) -> dict[str, Any]:
        summary, title = super().summary(), self.autopilot.process.title
        texts = [
            {"t_s": round(t_s, 2), "text": f"{title}: {text}"} for t_s, text in self.pilot.texts
        ]
        summary["notices"] = sorted(texts + summary["notices"], key=lambda notice: notice["t_s"])
        return summary | {"firmware": self.rehearsal.firmware}

    def close(self) -> None:
        with self._resources:
            self.vehicle.setup.cancel()
            super().close()

    def _assemble(self, system: int, make_runner: MakeRunner) -> tuple[Agent, Services]:
        self.vehicle = make_companion(
            self.scenario,
            self.rehearsal,
            system,
            self.sensors.sensors,
            self._calibrations,
            self._data,
            make_runner,
        )
        self._calibrations = self.vehicle.calibrations
        self.pilot = Pilot(self.vehicle, self._kind.family)
        self.pilot.on_sent = lambda frame: self.on_stand_in(frame)
        return self.vehicle.agent, self.vehicle.services

    def _set_parameters(self, storage: ParameterStorage | None) -> None:
        """A name that the agent does not know is the autopilot's."""
        scenario, parameters = self.scenario, self.agent.parameters
        for name, value in scenario.defaults.items():
            if name in parameters.declared:
                parameters.set(name, value)
            elif name in scenario.needed_parameters:
                words = f"{name} is left out: the agent has none behind an autopilot"
                self.agent.notify(Severity.WARNING, words)
        if storage is not None:
            self.services.parameters.restore(storage)
        for name, value in scenario.overrides.items():
            if name in parameters.declared or not re.fullmatch(r"[A-Z]\w{0,15}", name, re.ASCII):
                parameters.set(name, value)
            else:
                self._unchecked.add(name)

    def _firmware_parameters(self) -> dict[str, float]:
        rehearsal = self.rehearsal
        values = self.autopilot.airframe_parameters()
        own = self._kind.on_flow if rehearsal.controller.position_from == "autopilot" else {}
        if rehearsal.follows_advice:
            bridge = self.vehicle.bridge
            assert isinstance(bridge, AutopilotBridge)
            rows = advice.settings(bridge.family, bridge.setup)
            values |= {row.name: row.value for row in rows if not (row.unless and row.unless(own))}
        values |= own
        is_boards = self._kind.board_parameters.match
        theirs = {
            name: value for name, value in rehearsal.parameters.items() if not is_boards(name)
        }
        if left_out := len(rehearsal.parameters) - len(theirs):
            words = f"{left_out} of the file's parameters are left out: they describe a real board"
            self.agent.notify(Severity.INFO, words)
        return values | theirs | {name: self.scenario.overrides[name] for name in self._unchecked}

    def _watch_drivers(self) -> None:
        """As deployed, it is their silence that counts, and the trouble only names the cause."""
        for sensor in self._users_sensors:
            if driver := self.vehicle.sources[sensor.setup.name].driver:
                driver.trouble = sensor.trouble

    def _begin_plan(self, steps: Sequence[Step], laps: range | None) -> None:
        self.pilot.fly(steps, laps)

    def _record_with(self, recorder: Recorder) -> None:
        self.vehicle.recorder = recorder

    def _deliver(self, name: str, sample: Sample) -> None:
        self.vehicle.from_sensor(name, [sample])

    def _turn(self) -> None:
        vehicle = self.vehicle
        if self.recorder:
            self.recorder.catch_up()
        self.sensors.read(self.plant.truth)
        vehicle.step(self.t_s)
        self.pilot.step()
        self._check_names()
        self.autopilot.write(vehicle.bridge.to_controller(self.t_s))

    def _advance(self) -> None:
        vehicle = self.vehicle
        while True:
            self.step_without_agent()
            if self._port.is_due(self.t_s) and (data := self.autopilot.read()):
                vehicle.from_controller(self.t_s, data)
                if answer := vehicle.bridge.to_controller(self.t_s):
                    self.autopilot.write(answer)
            if self._turns.is_due(self.t_s):
                return

    @property
    def _clock_s(self) -> float:
        return self._clock_steps / self._kind.rate_hz

    def _step_autopilot(self) -> None:
        self._clock_steps += 1
        truth = self.plant.truth
        (imu,) = self._imu.measure(truth)
        height_m = (
            self.scenario.world.ground_below(truth.position_world_m) - truth.position_world_m[2]
        )
        self._speeds = self.autopilot.step(self._clock_s, truth, imu, height_m)

    def _check_names(self) -> None:
        """Both firmwares pass over a parameter that they do not have."""
        if self._unchecked:
            self._unchecked -= self.pilot.parameters
        if self._unchecked and self.t_s > _NAME_CHECK_S:
            title = self.autopilot.process.title
            raise MavdeckError(
                f"neither the agent nor {title} has a parameter {min(self._unchecked)}"
            )
        if self._unchecked and self._turns_made % 10 == 0:
            self.pilot.ask_for_parameter(min(self._unchecked))


def _hardware(scenario: Scenario, rehearsal: Rehearsal, system: int) -> Hardware:
    physics, rotors = scenario.plant[1], scenario.airframe.rotors
    if not isinstance(physics, QuadrotorPhysics) or rotors is None or scenario.settings.on_rig:
        raise MavdeckError(f"--firmware flies a free quadrotor, which '{scenario.name}' is not")
    scheme, address = split_url(rehearsal.controller.url)
    baud = _USUAL_BAUD if scheme.startswith(("udp", "tcp")) else device_and_baud(address)[1]
    kinds = {sensor.kind for sensor in rehearsal.wired.values()}
    has_flow = "flow" in kinds or rehearsal.controller.position_from == "autopilot"
    has_range = has_flow or "range" in kinds
    return Hardware(scenario.airframe, rotors, physics, system, baud, has_range, has_flow)


def _board_imu(scenario: Scenario, rate_hz: float) -> Imu:
    given = scenario.sensors.get("imu")
    options = given.options if given and isinstance(given.options, ImuConfig) else ImuConfig()
    setup = SensorSetup("imu", scenario.world, rate_hz, scenario.random("board's imu"))
    return Imu(setup, msgspec.structs.replace(options, rate_hz=rate_hz))


def _for_companion(scenario: Scenario, rehearsal: Rehearsal, rate_hz: float) -> Scenario:
    """The plant steps with the autopilot, which also has the IMU and the power module."""
    taken = ("power", "imu", "buffered_imu") if rehearsal.controller.imu_hz else ("power",)
    sensors = {name: each for name, each in scenario.sensors.items() if each.kind not in taken}
    return replace(scenario, rate_hz=rate_hz, sensors=sensors)
