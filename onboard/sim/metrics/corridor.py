"""The true speed where a corridor is wide and where it is narrow, and the miss of the goal."""

import math
from statistics import median
from typing import Any

import numpy as np

from onboard.agent.core import Agent
from onboard.common.config import Config, Positive
from onboard.control.commander import Mode
from onboard.sim.metrics import Metric
from onboard.sim.plants import Truth
from onboard.sim.world import World


class CorridorOptions(Config):
    narrow_below_m: Positive = 1.5


class CorridorSpeeds(Metric):
    """Speeds by the width of a corridor that runs north or south."""

    Options = CorridorOptions

    def __init__(self, world: World, options: CorridorOptions) -> None:
        super().__init__(world, options)
        self._narrow_below_m = options.narrow_below_m
        self._wide_mps: list[float] = []
        self._narrow_mps: list[float] = []
        self._place_m = (world.start.north, world.start.east)

    def observe(self, truth: Truth, agent: Agent) -> None:
        self._place_m = truth.position_world_m[:2]
        if agent.commander.mode in (Mode.AUTO, Mode.GOTO):
            is_narrow = self._width_m(*self._place_m) < self._narrow_below_m
            speeds_mps = self._narrow_mps if is_narrow else self._wide_mps
            speeds_mps.append(math.hypot(*truth.velocity_world_mps[:2]))

    def summary(self) -> dict[str, Any]:
        summary = {}
        if goal := self.world.goal:
            summary["goal_miss_m"] = math.dist(self._place_m, (goal.north, goal.east))
        if self._wide_mps:
            summary["wide_top_speed_mps"] = max(self._wide_mps)
        if self._narrow_mps:
            summary["narrow_median_speed_mps"] = median(self._narrow_mps)
        return {name: round(value, 3) for name, value in summary.items()}

    def _width_m(self, north_m: float, east_m: float) -> float:
        solids = self.world.solids
        abreast = solids[np.abs(solids[:, 0] - north_m) <= solids[:, 2] + solids[:, 4]]
        offsets_m = abreast[:, 1] - east_m
        gaps_m = np.abs(offsets_m) - abreast[:, 3] - abreast[:, 4]
        left_m = gaps_m[offsets_m < 0].min(initial=east_m)
        return float(left_m + gaps_m[offsets_m > 0].min(initial=self.world.size[1] - east_m))
