"""How far odometry has strayed since the vehicle began to guide itself (Briod et al., figure 6)."""

import math
from typing import Any

from onboard.agent.core import Agent
from onboard.control.commander import Mode
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import Vec3
from onboard.sim.metrics import Metric
from onboard.sim.plants import Truth
from onboard.sim.world import World

_MARKS_S = (5, 30, 60, 120)


class Drift(Metric):
    """The growth of the position's error, and the velocity's RMS error."""

    def __init__(self, world: World, options: Any) -> None:
        super().__init__(world, options)
        self._start: tuple[float, Vec3] | None = None
        self._marks_m: dict[str, float] = {}
        self._drift_m = self._velocity_mps2 = 0.0
        self._count = 0

    def observe(self, truth: Truth, agent: Agent) -> None:
        if agent.commander.mode not in (Mode.AUTO, Mode.GOTO):
            return
        state = agent.state
        error_m = rot.subtract(state.position_world_m, truth.position_world_m)
        self._start = self._start or (truth.t_s, error_m)
        self._drift_m = round(math.dist(error_m, self._start[1]), 4)
        for mark_s in _MARKS_S:
            if truth.t_s - self._start[0] >= mark_s:
                self._marks_m.setdefault(str(mark_s), self._drift_m)
        self._count += 1
        self._velocity_mps2 += math.dist(state.velocity_world_mps, truth.velocity_world_mps) ** 2

    def summary(self) -> dict[str, Any]:
        if not self._count:
            return {}
        return {
            "drift_m": self._drift_m,
            "drift_m_after_s": self._marks_m,
            "velocity_rms_mps": round(math.sqrt(self._velocity_mps2 / self._count), 4),
        }
