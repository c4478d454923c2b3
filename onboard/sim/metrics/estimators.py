"""Each on-board estimator's error against the truth, whether it flies or not."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from onboard.agent.core import Agent
from onboard.estimation.state import PoseFix
from onboard.geometry import rotations as rot
from onboard.sim.metrics import Metric
from onboard.sim.plants import Truth
from onboard.sim.world import World


@dataclass
class _Score:
    errors_m: list[float] = field(default_factory=list)
    last: PoseFix | None = None


class EstimatorErrors(Metric):
    """A fix is compared with the truth at its own time, in flight, and with no alignment."""

    def __init__(self, world: World, agent: Agent) -> None:
        super().__init__(world, None)
        self._agent = agent
        self._truths: deque[Truth] = deque(maxlen=64)
        self._scores: dict[str, _Score] = {}

    def observe(self, truth: Truth, agent: Agent) -> None:
        self._truths.append(truth)
        for name, track in agent.estimators.tracks.items():
            score = self._scores.setdefault(name, _Score())
            if (fix := track.pose) is None or fix is score.last or truth.on_ground:
                continue
            then = min(self._truths, key=lambda past: abs(past.t_s - fix.t_s))
            true_m = rot.add(then.position_world_m, then.velocity_world_mps, fix.t_s - then.t_s)
            score.errors_m.append(math.dist(true_m, fix.position_world_m))
            score.last = fix

    def summary(self) -> dict[str, Any]:
        estimators, rows = self._agent.estimators, {}
        for name, track in estimators.known.items():
            errors_m = self._scores.get(name, _Score()).errors_m or [math.nan]
            figures = {
                "error_rms_m": math.sqrt(sum(e * e for e in errors_m) / len(errors_m)),
                "error_max_m": max(errors_m),
                "error_final_m": errors_m[-1],
            }
            rows[name] = {
                "flies": name == estimators.flying,
                "state": track.state(self._agent.now_s),
                "fixes": track.fixes,
            } | {key: round(m, 4) if math.isfinite(m) else None for key, m in figures.items()}
        return {"estimators": rows} if rows else {}
