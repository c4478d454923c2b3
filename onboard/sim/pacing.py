"""Holds a simulation to the wall clock."""

import time

_BATCH_S = 0.01  # steps run in batches, since a short sleep costs as much as a step
_MAX_LAG_S = 0.5  # lost time beyond this is not made up in a rush


class Pacer:
    def __init__(self, simulated_s: float = 0.0) -> None:
        self._origin_s = time.monotonic() - simulated_s

    def spare_s(self, simulated_s: float) -> float:
        """How long to wait before the next step."""
        ahead_s = simulated_s - (time.monotonic() - self._origin_s)
        if ahead_s < -_MAX_LAG_S:
            self._origin_s -= ahead_s + _MAX_LAG_S
        return ahead_s + _BATCH_S if ahead_s > 0.0 else 0.0
