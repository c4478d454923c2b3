"""Sensor drivers. `[sensors.NAME]` in a configuration names a module with a `SENSOR`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any, ClassVar, Protocol

from onboard.common.config import Config, Latency, Positive
from onboard.common.errors import MavdeckError
from onboard.common.plugins import Family
from onboard.geometry.rotations import Quat, Vec3
from onboard.protocol.payloads.setup import Procedure
from onboard.samples import Sample, users_sample

Clock = Callable[[], float]

_EARLY_S = 0.2  # the loop passes over a sample from further in the future


class DriverConfig(Config, kw_only=True):
    stale_s: Positive = 0.5  # silence for this long is a failure
    required: bool = True  # if not, its failure is only reported
    latency_s: Latency = 0.0  # from the measurement until it can first arrive


class Mounted(DriverConfig, kw_only=True):
    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    yaw_deg: float = 0.0

    @property
    def angles_rad(self) -> Vec3:
        return math.radians(self.roll_deg), math.radians(self.pitch_deg), math.radians(self.yaw_deg)


@dataclass(frozen=True)
class DriverSetup:
    name: str
    folder: Path  # the configuration's: paths in the options are relative to it
    calibrations: Path  # the folder of those made from the station

    def stored(self, procedure: Procedure) -> Path:
        """Where that calibration of this sensor is kept."""
        suffix = "yaml" if procedure in ("camera", "stereo") else "toml"
        return self.calibrations / f"{self.name}.{suffix}"


class Scene(Protocol):
    """The simulated truth, for a driver that models its own sensor."""

    t_s: float
    position_world_m: Vec3
    q_world_body: Quat
    velocity_world_mps: Vec3
    random: Random  # for its noise, so that one seed gives one flight

    def distance_m(self, direction_body: Vec3) -> float:
        """From the vehicle's centre to the first surface that way."""


class Driver(ABC):
    """Making one opens nothing. After an exception it is closed and opened again."""

    Options: ClassVar[type[DriverConfig]] = DriverConfig
    simulated_hz: ClassVar[float] = 20.0  # how often a simulation reads it
    procedure: Procedure | None = None  # by which a station can calibrate it

    def __init__(self, setup: DriverSetup | None = None, options: Any = None) -> None:
        """A user's has both before its own `__init__` is called, which need not pass them on."""
        if setup is not None:
            self.setup: DriverSetup = setup
        if options is not None:
            self.options: Any = options
        self.trouble: str | None = None  # why it gives nothing just now

    def calibration(self) -> object:
        """What stages are told of this sensor, under its name."""
        return None

    def arming_problem(self) -> str | None:
        return None

    def open(self) -> None:  # noqa: B027 (some have nothing to open)
        """Raise OSError while the device is absent."""

    @abstractmethod
    def read(self, clock: Clock) -> Sequence[Sample]:
        """Waits for the device, for a tenth of a second or so at most."""

    def close(self) -> None:  # noqa: B027
        """Also called after `open` has failed."""

    def simulate(self, scene: Scene) -> Sequence[Sample] | None:
        """What it would measure. If this gives None, a simulation opens and reads the device."""
        return None


def checked_samples(samples: Any, clock: Clock) -> list[Sample]:
    """Of a user's driver. The loop and compiled code trust what passes."""
    checked = [samples] if isinstance(samples, Sample) else list(samples or ())
    for sample in checked:
        if not isinstance(sample, Sample):
            raise MavdeckError(f"a driver gives samples, not a {type(sample).__name__}")
    return [users_sample(sample, clock() + _EARLY_S) for sample in checked]


DRIVERS = Family("sensor", "onboard.hardware.drivers", Driver)
