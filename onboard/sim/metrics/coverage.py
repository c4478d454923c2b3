"""How much of the room a stage flew through, in patches of 1 m by 1 m, and how high and fast."""

import math
from typing import Any

from onboard.agent.core import Agent
from onboard.control.commander import Mode
from onboard.sim.metrics import Metric
from onboard.sim.plants import Truth
from onboard.sim.world import World


class Coverage(Metric):
    """The share of the floor that was flown over in AUTO."""

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        self._visited: set[tuple[int, int]] = set()
        self._count = 0
        self._height_m = self._speed_mps = 0.0

    def observe(self, truth: Truth, agent: Agent) -> None:
        if agent.commander.mode is Mode.AUTO:
            north_m, east_m, down_m = truth.position_world_m
            self._visited.add((int(north_m), int(east_m)))
            self._count += 1
            self._height_m -= down_m
            self._speed_mps += math.hypot(*truth.velocity_world_mps[:2])

    def summary(self) -> dict[str, Any]:
        if not self._count:
            return {}
        patches = math.ceil(self.world.size[0]) * math.ceil(self.world.size[1])
        return {
            "coverage_pct": round(100 * len(self._visited) / patches, 1),
            "mean_height_m": round(self._height_m / self._count, 3),
            "mean_speed_mps": round(self._speed_mps / self._count, 3),
        }
