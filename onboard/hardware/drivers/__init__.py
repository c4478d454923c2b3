"""Sensor drivers. `[sensors.NAME]` in a configuration names a module here, with a `SENSOR`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from onboard.common.config import Config, Latency, Positive
from onboard.geometry.rotations import Vec3
from onboard.protocol.payloads.setup import Procedure
from onboard.samples import Sample

Clock = Callable[[], float]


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


class Driver(ABC):
    """Making one opens nothing. After an exception it is closed and opened again."""

    Options: ClassVar[type[DriverConfig]]
    procedure: Procedure | None = None  # by which a station can calibrate it

    def __init__(self, setup: DriverSetup, options: Any) -> None:
        self.setup = setup
        self.options = options
        self.trouble: str | None = None  # why it gives nothing just now

    def calibration(self) -> object:
        """What stages are told of this sensor, under its name."""
        return None

    def arming_problem(self) -> str | None:
        return None

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def read(self, clock: Clock) -> Sequence[Sample]:
        """Waits for the device, for a tenth of a second or so at most."""

    @abstractmethod
    def close(self) -> None: ...
