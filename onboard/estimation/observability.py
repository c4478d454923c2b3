"""Whether the direction of flow can tell the speed just now (Briod et al., figure 2)."""

import math

import numpy as np

from onboard.geometry.arrays import Array

_MEMORY_S = 1.0
_MIN_TURN_COSINE = math.cos(math.radians(8))
_MIN_SPEED_MPS = 0.1  # slower, the flow is so small that this alone bounds the speed


class ObservabilityMonitor:
    """Times a straight course, along which speed leaves no trace in the flow's direction."""

    def __init__(self) -> None:
        self.straight_for_s = 0.0
        self._t_s = -math.inf
        self._mean_mps = np.zeros(3)

    def note(self, t_s: float, velocity_world_mps: Array) -> None:
        dt_s, self._t_s = min(t_s - self._t_s, _MEMORY_S), t_s
        self._mean_mps += (velocity_world_mps - self._mean_mps) * (dt_s / _MEMORY_S)
        speed_mps = math.hypot(*velocity_world_mps.tolist())
        least = _MIN_TURN_COSINE * speed_mps * math.hypot(*self._mean_mps.tolist())
        is_straight = speed_mps > _MIN_SPEED_MPS and velocity_world_mps @ self._mean_mps > least
        self.straight_for_s = self.straight_for_s + dt_s if is_straight else 0.0
