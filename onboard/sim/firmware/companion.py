"""The agent as it is deployed behind an autopilot, with models in place of its sensors' drivers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from onboard.assembly import MakeRunner
from onboard.common.config import ConfigFile
from onboard.common.plugins import Plugin
from onboard.hardware.bridges.kinds import BRIDGES
from onboard.hardware.drivers import DRIVERS, Clock, Driver, DriverConfig
from onboard.replay.recording.recorder import RecordingConfig
from onboard.runtime.configuration import Configuration, Home, Settings
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.samples import Sample
from onboard.sim.firmware.rehearsal import Rehearsal
from onboard.sim.scenario import Scenario
from onboard.sim.sensors import Sensor
from onboard.sim.users_sensor import UsersSensor

_MISSED_READINGS = 5


class _ModelConfig(DriverConfig, kw_only=True):
    calibration: Any


class _Model(Driver):
    """The simulation delivers its samples."""

    def calibration(self) -> object:
        return self.options.calibration

    def read(self, clock: Clock) -> Sequence[Sample]:
        return ()


def make_companion(
    scenario: Scenario,
    rehearsal: Rehearsal,
    system: int,
    sensors: Sequence[Sensor],
    calibrations: Mapping[str, object],
    data: Path,
    make_runner: MakeRunner,
) -> OnboardVehicle:
    start, drivers = scenario.world.start, dict(rehearsal.wired)
    for sensor in sensors:
        name = sensor.setup.name
        options = _ModelConfig(
            stale_s=max(_MISSED_READINGS / sensor.options.rate_hz, DriverConfig().stale_s),
            required=sensor.is_required if isinstance(sensor, UsersSensor) else True,
            calibration=calibrations[name],
        )
        drivers[name] = Plugin(DRIVERS, name, _Model, options=options)
    settings = Settings(
        [],
        scenario.airframe,
        system,
        rehearsal.rate_hz,
        Home(start.north, start.east, start.heading_deg),
        RecordingConfig(enabled=False),
    )
    (path := data / "vehicle.toml").touch()
    controller = (BRIDGES[rehearsal.firmware], rehearsal.controller)
    configuration = Configuration(ConfigFile(path), settings, controller, drivers, scenario.stages)
    return OnboardVehicle(configuration, data, scenario.settings.radio.baud / 10, make_runner)
