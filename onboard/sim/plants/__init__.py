"""Simulated airframes. An airframe file's `kind` names one of `onboard.sim.kinds.PLANTS`."""

import random
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from onboard.airframe import Airframe
from onboard.common.config import Config
from onboard.control.setpoint import Controller
from onboard.estimation.state import Pose
from onboard.estimation.state_estimator import Estimator, StateEstimator
from onboard.geometry.rotations import GRAVITY_MPS2, ZERO, Quat, Vec3
from onboard.parameters import Parameters
from onboard.sim.wind import Wind
from onboard.sim.world import World


@dataclass(slots=True)
class Truth:
    """A new one is made at each step. Only sensors and the flight's metrics may read it."""

    t_s: float
    position_world_m: Vec3
    q_world_body: Quat
    velocity_world_mps: Vec3 = ZERO
    rate_body_rps: Vec3 = ZERO
    specific_force_body_mps2: Vec3 = (0.0, 0.0, -GRAVITY_MPS2)
    rotor_speeds_rps: tuple[float, ...] = ()
    voltage_v: float = 0.0
    current_a: float = 0.0
    charge: float = 1.0
    on_ground: bool = True


@dataclass(frozen=True)
class PlantSetup:
    airframe: Airframe
    world: World
    home: Pose
    wind: Wind
    on_rig: bool
    rate_hz: float
    random: random.Random


class Plant(ABC):
    Options: ClassVar[type[Config]]  # the airframe file's [physics]
    truth: Truth
    crash: str | None = None  # what broke the airframe, other than an obstacle

    def __init__(self, setup: PlantSetup, options: Any) -> None:
        self.setup = setup

    @abstractmethod
    def make_controller(self, parameters: Parameters) -> Controller:
        """The agent's controller whose commands this airframe takes."""

    def make_estimator(self, parameters: Parameters) -> Estimator:
        return StateEstimator(parameters, self.setup.home)

    @abstractmethod
    def step(self, t_s: float, command: Any) -> None:
        """Advance by one period of the loop, to `t_s`."""

    @abstractmethod
    def hit(self) -> None:
        """The airframe has touched an obstacle."""
