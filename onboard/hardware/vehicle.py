"""The agent that a configuration describes, on the caller's clock and with no port open."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import cast

from onboard.agent.assembly import make_stages
from onboard.agent.core import Agent
from onboard.agent.endpoint import Endpoint
from onboard.agent.parameter_storage import ParameterStorage
from onboard.agent.stage import Stage
from onboard.agent.stage_runner import StageRunner
from onboard.estimation.state_estimator import StateEstimator
from onboard.hardware.configuration import Configuration, blaming
from onboard.hardware.drivers import Driver, DriverSetup
from onboard.parameters import Parameters
from onboard.samples import Sample


class Vehicle:
    """`data` is the folder for what outlives a release. `bytes_per_s` is the radio's."""

    def __init__(
        self, configuration: Configuration, data: Path, bytes_per_s: float | None = None
    ) -> None:
        self.configuration = configuration
        settings = configuration.settings
        self._defaults: dict[str, float] = {}
        parameters = Parameters(self._defaults)
        bridge, options = configuration.controller
        self.bridge = bridge(parameters, options)
        self.agent = agent = Agent(
            parameters,
            StateEstimator(parameters, configuration.home),
            self.bridge,
            Endpoint(settings.system, bridge.component, bytes_per_s),
            settings.rate_hz,
            make_commander=self.bridge.make_commander,
        )
        self.bridge.attach(agent)
        self.drivers = {name: self._make_driver(name, data) for name in configuration.sensors}
        self.calibrations = {name: driver.calibration() for name, driver in self.drivers.items()}
        self.stages: dict[str, Stage] = {}
        for name, chosen in configuration.stages.items():
            with blaming(configuration.file, "stages", name):
                self.stages |= make_stages(
                    agent, {name: chosen}, settings.airframe, configuration.home, self.calibrations
                )
        self._set_parameters()
        agent.services["parameters"].restore(ParameterStorage(data / "parameters.json"))
        self.is_started = False
        checks: list[Callable[[], str | None]] = [d.arming_problem for d in self.drivers.values()]
        checks.append(lambda: None if self.is_started else "the agent is starting")
        agent.commander.arming_checks += checks

    def start(self, runners: Iterable[StageRunner]) -> None:
        """Once the stages are warm. Until then the agent only estimates, routes and reports."""
        for runner in runners:
            self.agent.add_stage(runner)
        self.is_started = True

    def step(self, now_s: float, samples: list[Sample]) -> bytes:
        """Returns what is to be written to the flight controller."""
        return cast(bytes, self.agent.step(now_s, samples))

    def _make_driver(self, name: str, data: Path) -> Driver:
        file = self.configuration.file
        driver, options = self.configuration.sensors[name]
        with blaming(file, "sensors", name):
            return driver(DriverSetup(name, file.path.parent, data / "calibrations"), options)

    def _set_parameters(self) -> None:
        """The file's values are also the defaults that a reset goes back to."""
        for name, value in self.configuration.settings.parameters.items():
            with blaming(self.configuration.file, "parameters", name):
                self.agent.parameters.set(name, value)
            self._defaults[name] = value
