"""The agent that a configuration describes, on the caller's clock and with no port open."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import msgspec

from onboard.agent.assembly import make_stages
from onboard.agent.core import Agent
from onboard.agent.endpoint import Endpoint
from onboard.agent.parameter_storage import ParameterStorage
from onboard.agent.stage import Stage
from onboard.agent.stage_runner import InlineRunner, StageRunner
from onboard.common.errors import MavdeckError
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.state_estimator import StateEstimator
from onboard.hardware.drivers import Driver, DriverSetup
from onboard.hardware.drivers._mavlink import CONTROLLER, STATION, MavlinkDriver
from onboard.notices import Severity
from onboard.parameters import Parameters
from onboard.protocol.framing import Message
from onboard.replay.recording.format import Setting
from onboard.replay.recording.recorder import Recorder
from onboard.runtime.configuration import Configuration
from onboard.runtime.setup_service import SetupService
from onboard.runtime.sources import Source
from onboard.samples import ImuSample, Sample

_IMU = "imu"  # the name of the flight controller's


class Vehicle:
    """`data` is the folder for what outlives a release. `bytes_per_s` is the radio's."""

    def __init__(
        self,
        configuration: Configuration,
        data: Path,
        bytes_per_s: float | None = None,
        make_runner: Callable[[str, Stage], StageRunner] = InlineRunner,
    ) -> None:
        self.configuration = configuration
        self.make_runner = make_runner
        self.is_started = False
        self.recorder: Recorder | None = None
        self.sources: dict[str, Source] = {}
        self.calibrations: dict[str, object] = {}
        self.polled: list[Driver] = []  # those with a device of their own, for the caller to read
        self._data = data
        self._arrived: list[tuple[Source | None, Sample]] = []
        self._station_taps: list[Callable[[float, Message], None]] = []
        self._defaults: dict[str, float] = {}
        self._make_agent(bytes_per_s)
        self._add_sensors()
        self.stages = self._make_stages()
        self._set_parameters()
        self.setup = SetupService(self)
        self.agent.tickers.append(self._supervise)

    def start(self, runners: Iterable[StageRunner]) -> None:
        """Once the stages are warm. They and the recording begin with the same sample."""
        self.is_started = True
        if self.configuration.settings.recording.enabled:
            self.recorder = self._make_recorder()
        for runner in runners:
            self.agent.add_stage(runner)
            if self.recorder:
                runner.on_skip = partial(self.recorder.note_skip, runner.name)

    def outranked(self) -> list[str]:
        """The configuration's parameters to which an operator has given another value."""
        parameters = self.agent.parameters
        return [n for n in self._defaults if parameters.values[n] != parameters.default(n)]

    def from_sensor(self, name: str, samples: Iterable[Sample]) -> None:
        self._arrived += [(self.sources[name], sample) for sample in samples]

    def from_controller(self, now_s: float, data: bytes) -> None:
        source = self.sources.get(_IMU) if self.bridge.gives_imu else None
        for sample in self.bridge.from_controller(now_s, data):
            self._arrived.append((source if isinstance(sample, ImuSample) else None, sample))

    def from_station(self, now_s: float, message: Message) -> None:
        self.bridge.from_station(now_s, message)
        for tap in self._station_taps:
            tap(now_s, message)

    def step(self, now_s: float) -> None:
        """Then write what the bridge has for the flight controller and for the stations."""
        arrived, self._arrived, samples = self._arrived, [], []
        for source, sample in arrived:
            if source:
                self.setup.take(source, sample)
                sample = source.take(now_s, sample)
            if self.recorder:
                name = source.name if source else CONTROLLER
                self.recorder.add(now_s, self.agent.commander.armed, name, sample)
            samples.append(sample)
        self.agent.step(now_s, samples)

    def close(self) -> None:
        self.setup.cancel()
        if self.recorder:
            self.recorder.close()

    def _make_agent(self, bytes_per_s: float | None) -> None:
        settings, parameters = self.configuration.settings, Parameters(self._defaults)
        bridge, options = self.configuration.controller
        self.bridge = bridge(parameters, options)
        self.agent = Agent(
            parameters,
            StateEstimator(parameters, self.configuration.home),
            self.bridge,
            Endpoint(settings.system, bridge.component, bytes_per_s),
            settings.rate_hz,
            make_commander=self.bridge.make_commander,
        )
        self.bridge.attach(self.agent)
        self.agent.commander.arming_checks.append(
            lambda: None if self.is_started else "the agent is starting"
        )

    def _add_sensors(self) -> None:
        file = self.configuration.file
        setup = partial(
            DriverSetup, folder=file.path.parent, calibrations=self._data / "calibrations"
        )
        if self.bridge.gives_imu:
            self.sources[_IMU], self.calibrations[_IMU] = Source(setup(_IMU), None), ImuNoise()
        for name, (kind, options) in self.configuration.sensors.items():
            with file.blaming("sensors", name):
                driver = kind(setup(name), options)
                is_imu = any(s.procedure == "accelerometer" for s in self.sources.values())
                if name in self.sources or (is_imu and driver.procedure == "accelerometer"):
                    raise MavdeckError(
                        "there is an IMU already; a controller's goes with imu_hz = 0"
                    )
                self.sources[name] = Source(driver.setup, driver)
                self.calibrations[name] = driver.calibration()
                self._connect(driver)
        self.agent.commander.arming_checks += [s.arming_problem for s in self.sources.values()]

    def _connect(self, driver: Driver) -> None:
        url = getattr(driver.options, "url", None)
        if url not in (CONTROLLER, STATION):
            self.polled.append(driver)
            return
        if not isinstance(driver, MavlinkDriver):
            raise MavdeckError("it needs a port of its own")

        def tap(now_s: float, message: Message) -> None:
            self.from_sensor(driver.setup.name, driver.hear(now_s, message))

        if url == STATION:
            self._station_taps.append(tap)
        elif not self.bridge.tap(driver.asks_hz, tap):
            raise MavdeckError("the controller speaks no MAVLink: give the sensor a `url`")

    def _make_stages(self) -> dict[str, Stage]:
        configuration = self.configuration
        stages: dict[str, Stage] = {}
        airframe, home = configuration.settings.airframe, configuration.home
        for name, chosen in configuration.stages.items():
            with configuration.file.blaming("stages", name):
                stages |= make_stages(self.agent, {name: chosen}, airframe, home, self.calibrations)
        return stages

    def _set_parameters(self) -> None:
        """The file's values are also the defaults that a reset goes back to."""
        for name, value in self.configuration.settings.parameters.items():
            with self.configuration.file.blaming("parameters", name):
                self.agent.parameters.set(name, value)
            self._defaults[name] = value
        self.agent.services["parameters"].restore(ParameterStorage(self._data / "parameters.json"))
        if names := self.outranked():
            words = f"Stored values outrank the configuration's {', '.join(names)}"
            self.agent.notify(Severity.WARNING, words)

    def _make_recorder(self) -> Recorder:
        configuration, parameters = self.configuration, self.agent.parameters
        setting = Setting(
            configuration.settings.airframe,
            configuration.home,
            self.calibrations,
            dict(parameters.values),
            {
                n: (kind.__module__.rpartition(".")[2], msgspec.to_builtins(o))
                for n, (kind, o) in configuration.stages.items()
            },
        )
        recorder = Recorder(self._data / "recordings", configuration.settings.recording, setting)
        parameters.on_change(lambda name: recorder.note_parameter(name, parameters.values[name]))
        return recorder

    def _supervise(self) -> None:
        agent = self.agent
        for source in self.sources.values():
            source.supervise(agent.now_s, agent.failsafes)
        if self.recorder:
            agent.failsafes.watch("recording", self.recorder.fault, is_vital=False)
