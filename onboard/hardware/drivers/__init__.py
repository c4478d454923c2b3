"""Sensor drivers. `[sensors.NAME]` in a configuration names a module here, with a `SENSOR`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from onboard.common.config import Config, Positive
from onboard.samples import Sample

Clock = Callable[[], float]


class DriverConfig(Config, kw_only=True):
    stale_s: Positive = 0.5  # silence for this long is a failure
    required: bool = True  # if not, its failure is only reported


@dataclass(frozen=True)
class DriverSetup:
    name: str
    folder: Path  # the configuration's: paths in the options are relative to it
    calibrations: Path  # the folder of those made from the station


class Driver(ABC):
    """Making one opens nothing. A failure is an `OSError` or a `MavdeckError`; the driver is then
    closed and opened again.
    """

    Options: ClassVar[type[DriverConfig]]

    def __init__(self, setup: DriverSetup, options: Any) -> None:
        self.setup = setup
        self.options = options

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
