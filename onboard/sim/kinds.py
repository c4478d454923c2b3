"""The airframes, random worlds and metrics that a scenario can name."""

from onboard.sim.generators import clutter, corridor, poles
from onboard.sim.metrics import Metric
from onboard.sim.metrics.corridor import CorridorSpeeds
from onboard.sim.metrics.coverage import Coverage
from onboard.sim.metrics.drift import Drift
from onboard.sim.metrics.tracking import Tracking
from onboard.sim.plants import Plant
from onboard.sim.plants.flapping import FlappingWing
from onboard.sim.plants.quadrotor import Quadrotor

PLANTS: dict[str, type[Plant]] = {"flapping": FlappingWing, "quadrotor": Quadrotor}
GENERATORS = {"clutter": clutter, "corridor": corridor, "poles": poles}
METRICS: dict[str, type[Metric]] = {
    "corridor": CorridorSpeeds,
    "coverage": Coverage,
    "drift": Drift,
    "tracking": Tracking,
}
