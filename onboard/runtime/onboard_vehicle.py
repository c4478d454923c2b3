"""The agent that a configuration describes, on the caller's clock and with no port open."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

from onboard.agent.stage_runner import InlineRunner
from onboard.assembly import Blueprint, MakeRunner, assemble
from onboard.calibration.procedures import ProcedureStage
from onboard.common.errors import MavdeckError
from onboard.estimation.imu_noise import ImuNoise
from onboard.hardware.drivers import Driver, DriverSetup
from onboard.hardware.drivers._mavlink import CONTROLLER, STATION, MavlinkDriver
from onboard.notices import Severity
from onboard.parameters import Parameters
from onboard.protocol.framing import Message
from onboard.replay.recording.recorder import Recorder, record
from onboard.runtime.configuration import Configuration
from onboard.runtime.procedure_thread import ProcedureRunner
from onboard.runtime.setup_service import SetupService
from onboard.runtime.sources import Source
from onboard.samples import ImuSample, Sample
from onboard.services.parameter_storage import ParameterStorage

_IMU = "imu"  # the name of the flight controller's


class OnboardVehicle:
    """`data` is the folder for what outlives a release. `bytes_per_s` is the radio's."""

    def __init__(
        self,
        configuration: Configuration,
        data: Path,
        bytes_per_s: float | None = None,
        make_runner: MakeRunner = InlineRunner,
        run_procedure: Callable[[ProcedureStage], ProcedureRunner] = ProcedureRunner,
    ) -> None:
        self.configuration = configuration
        self.recorder: Recorder | None = None
        self.sources: dict[str, Source] = {}
        self.calibrations: dict[str, object] = {}
        self.polled: dict[str, Driver] = {}  # with a device of their own, for the caller to read
        self._data = data
        self._arrived: list[tuple[Source | None, Sample]] = []
        self._station_taps: list[Callable[[float, Message], None]] = []
        self._defaults: dict[str, float] = {}
        settings, parameters = configuration.settings, Parameters(self._defaults)
        bridge, options = configuration.controller
        self.bridge = bridge(parameters, options)
        self._make_sources()
        blueprint = Blueprint(
            parameters,
            settings.airframe,
            configuration.home,
            self.calibrations,
            configuration.stages,
            self.bridge,
            settings.rate_hz,
            system=settings.system,
            bytes_per_s=bytes_per_s,
        )
        self.agent, self.services = assemble(blueprint, make_runner)
        with ExitStack() as undo:
            undo.callback(self.agent.close)
            self._connect_sources()
            self._set_parameters()
            undo.pop_all()
        self.setup = SetupService(
            self.agent, self.bridge, self.sources, self._describe_recording, run_procedure
        )
        self.agent.tickers.append(self._supervise)

    def start(self) -> None:
        """Warms the stages up. Once all are ready, they and the recording begin together."""
        self.agent.supervisor.start()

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
        recording = self.configuration.settings.recording
        if recording.enabled and self.recorder is None and self.agent.supervisor.is_started:
            shelf, home = self._data / "recordings", self.configuration.home
            airframe = self.configuration.settings.airframe
            self.recorder = record(self.agent, shelf, recording, airframe, home, self.calibrations)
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
        self.agent.close()
        if self.recorder:
            self.recorder.close()

    def _make_sources(self) -> None:
        folder, stored = self.configuration.file.path.parent, self._data / "calibrations"
        if self.bridge.gives_imu:
            self.sources[_IMU] = Source(DriverSetup(_IMU, folder, stored), None, ImuNoise())
        for name, sensor in self.configuration.sensors.items():
            with sensor.blaming():
                driver = sensor.make(DriverSetup(name, folder, stored))
                is_imu = any(s.procedure == "accelerometer" for s in self.sources.values())
                if name in self.sources or (is_imu and driver.procedure == "accelerometer"):
                    raise MavdeckError(
                        "there is an IMU already; a controller's goes with imu_hz = 0"
                    )
                self.sources[name] = Source(driver.setup, driver, driver.calibration())
        self.calibrations |= {name: source.calibration for name, source in self.sources.items()}

    def _connect_sources(self) -> None:
        for name, source in self.sources.items():
            self.agent.commander.arming_checks.append(source.arming_problem)
            if source.driver:
                with self.configuration.sensors[name].blaming():
                    self._connect(source.driver)

    def _connect(self, driver: Driver) -> None:
        url = getattr(driver.options, "url", None)
        if url not in (CONTROLLER, STATION):
            self.polled[driver.setup.name] = driver
            return
        if not isinstance(driver, MavlinkDriver):
            raise MavdeckError("it needs a port of its own")

        def tap(now_s: float, message: Message) -> None:
            self.from_sensor(driver.setup.name, driver.hear(now_s, message))

        if url == STATION:
            self._station_taps.append(tap)
        elif not self.bridge.tap(driver.asks_hz, tap):
            raise MavdeckError("the controller speaks no MAVLink: give the sensor a `url`")

    def _set_parameters(self) -> None:
        """The file's values are also the defaults that a reset goes back to."""
        for name, value in self.configuration.settings.parameters.items():
            with self.configuration.file.blaming("parameters", name):
                self.agent.parameters.set(name, value)
            self._defaults[name] = value
        self.services.parameters.restore(ParameterStorage(self._data / "parameters.json"))
        if names := self.outranked():
            words = f"Stored values outrank the configuration's {', '.join(names)}"
            self.agent.notify(Severity.WARNING, words)

    def _describe_recording(self) -> str:
        return self.recorder.describe() if self.recorder else "off"

    def _supervise(self) -> None:
        agent = self.agent
        for source in self.sources.values():
            source.supervise(agent.now_s, agent.failsafes)
        if self.recorder:
            agent.failsafes.watch("recording", self.recorder.fault, is_vital=False)
