"""Simulated sensors. `[sensors.NAME]` in a scenario names a module here, with a class `SENSOR`."""

import random
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from onboard.common.config import Config, Latency, Rate
from onboard.common.plugins import Family
from onboard.hardware.drivers import Driver
from onboard.samples import Sample
from onboard.sim.plants import Truth
from onboard.sim.world import World


class SensorConfig(Config, kw_only=True):
    rate_hz: Rate
    latency_s: Latency = 0.0
    outages_s: tuple[tuple[float, float], ...] = ()  # from and to, for rehearsing failures


@dataclass(frozen=True)
class SensorSetup:
    name: str
    world: World
    loop_rate_hz: float
    random: random.Random


class Sensor(ABC):
    """A model of one."""

    Options: ClassVar[type[SensorConfig]]

    def __init__(self, setup: SensorSetup, options: Any) -> None:
        self.setup = setup
        self.options = options

    def calibration(self) -> object:
        """What the agent is told of this sensor, under its name."""
        return None

    @abstractmethod
    def measure(self, truth: Truth) -> Sequence[Sample]: ...


SENSORS = Family("sensor", "onboard.sim.sensors", Driver)  # a user's is a driver, as on a vehicle
