"""How closely the vehicle truly kept to its setpoint, and how right its estimate was."""

import math
from typing import Any

from onboard.agent.core import Agent
from onboard.control.commander import Mode
from onboard.sim.metrics import Metric
from onboard.sim.plants import Truth


class Tracking(Metric):
    """RMS distances from the true position to the setpoint and to the estimate."""

    _count = 0
    _tracking_m2 = _estimate_m2 = 0.0

    def observe(self, truth: Truth, agent: Agent) -> None:
        commander = agent.commander
        if (
            truth.on_ground
            or commander.mode in (Mode.STANDBY, Mode.RIG)
            or not commander.has_control
        ):
            return
        true_m = truth.position_world_m
        self._count += 1
        self._tracking_m2 += math.dist(true_m, agent.controller.targets.position_world_m) ** 2
        self._estimate_m2 += math.dist(true_m, agent.state.position_world_m) ** 2

    def summary(self) -> dict[str, Any]:
        if not self._count:
            return {}
        return {
            "tracking_rms_m": round(math.sqrt(self._tracking_m2 / self._count), 4),
            "estimate_rms_m": round(math.sqrt(self._estimate_m2 / self._count), 4),
        }
