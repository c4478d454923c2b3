"""What the simulator needs of a firmware: a step in lockstep, and the companion's serial port."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from onboard.airframe import Airframe, Rotors
from onboard.geometry.rotations import GRAVITY_MPS2
from onboard.protocol.modes import Autopilot
from onboard.samples import ImuSample
from onboard.sim.firmware.process import FirmwareProcess
from onboard.sim.plants import Truth
from onboard.sim.plants.quadrotor import QuadrotorPhysics

SITE = (52.074, -0.628, 110.0)  # latitude, longitude and altitude of the room's corner


@dataclass(frozen=True)
class Hardware:
    """The vehicle that the autopilot is built into."""

    airframe: Airframe
    rotors: Rotors
    physics: QuadrotorPhysics
    system: int
    baud: int  # of the companion's port
    has_range: bool  # a rangefinder that looks down is wired to the autopilot
    has_flow: bool  # and a flow sensor

    @property
    def hover_speed(self) -> float:
        """As a share of the rotors' greatest."""
        thrust_n = self.airframe.mass_kg * GRAVITY_MPS2 / 4
        return math.sqrt(thrust_n / self.rotors.thrust_factor_ns2) / self.rotors.max_speed_rps

    @property
    def hover_current_a(self) -> float:
        battery, speed_rps = self.physics.battery, self.hover_speed * self.rotors.max_speed_rps
        power_w = battery.avionics_w + 4 * battery.rotor_w_per_rps3 * speed_rps**3
        return max(power_w / (3.8 * battery.cells), 0.01)


class SitlAutopilot(ABC):
    """A firmware that takes one step for each reading of its IMU, and no more."""

    family: ClassVar[Autopilot]
    rate_hz: ClassVar[int]  # of those steps
    boot_s: ClassVar[float]  # from its first status until the companion is switched on
    # What a parameter file says of a real board, its sensors and its wiring would not hold here.
    board_parameters: ClassVar[re.Pattern[str]]
    on_flow: ClassVar[dict[str, float]]  # the settings by which it navigates without the agent

    def __init__(self, process: FirmwareProcess, hardware: Hardware) -> None:
        self.process = process
        self.hardware = hardware

    @abstractmethod
    def airframe_parameters(self) -> dict[str, float]:
        """What its owner enters when building the vehicle. No gain is among them."""

    @abstractmethod
    def start(self, program: Path, parameters: Mapping[str, float], litter: list[Path]) -> None: ...

    @abstractmethod
    def step(self, clock_s: float, truth: Truth, imu: ImuSample, height_m: float) -> list[float]:
        """Each rotor's speed, as a share of the greatest. `height_m` is over what lies below.

        The firmware's own models of a barometer, a compass or a flow sensor read `truth`.
        """

    @abstractmethod
    def read(self) -> bytes:
        """From the companion's port."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...


def number_text(value: float) -> str:
    """Neither firmware reads an exponent in a whole number."""
    return np.format_float_positional(float(value), trim="-")
