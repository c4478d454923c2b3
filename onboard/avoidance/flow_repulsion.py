"""Keeping off what is near, by the size of translational flow: Briod et al.'s future work."""

import math
from collections.abc import Iterable

import numpy as np

from onboard.estimation.flow_reading import FlowVerdict
from onboard.geometry.arrays import Array

_SMOOTHING_S = 0.3
_MEMORY_S = 1.5  # an oscillation shows no flow at its turns


class FlowRepulsion:
    """A repulsive field, from the distances that the flow sensors suggest."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[float, float, Array]] = {}  # time, nearness, direction

    def add(self, t_s: float, verdicts: Iterable[FlowVerdict]) -> None:
        """Flow that the estimator took for a moving object counts too: that may be as near."""
        for verdict in verdicts:
            if not verdict.distance_m > 0.0:
                continue
            then_s, nearness, _ = self._seen.get(verdict.source, (-math.inf, 0.0, None))
            if t_s - then_s > _MEMORY_S:
                then_s, nearness = t_s - 0.04, 0.0
            share = -math.expm1(-min(t_s - then_s, 0.1) / _SMOOTHING_S)
            nearness += share * (1.0 / max(verdict.distance_m, 0.1) - nearness)
            self._seen[verdict.source] = (t_s, nearness, verdict.direction_body)

    def push_body(self, t_s: float, keep_m: float) -> Array:
        """Away from all that is nearer than `keep_m`; at most of unit length."""
        push = np.zeros(3)
        for then_s, nearness, direction in self._seen.values():
            if t_s - then_s < _MEMORY_S and nearness * keep_m > 1.0:
                push -= direction * min(2.0 * (nearness * keep_m - 1.0), 1.0)
        return push / max(float(np.linalg.norm(push)), 1.0)
