"""Low-pass filters for one signal."""

import math


class LowPass2:
    """Second-order Butterworth, at a fixed sample rate."""

    def __init__(self, cutoff_hz: float, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._x1 = self._x2 = self._y1 = self._y2 = 0.0
        self.set_cutoff(cutoff_hz)

    def set_cutoff(self, cutoff_hz: float) -> None:
        """The state is past inputs and outputs, so a new cut-off makes no step."""
        k = math.tan(math.pi * min(cutoff_hz / self._rate_hz, 0.45))
        norm = 1.0 / (1.0 + math.sqrt(2.0) * k + k * k)
        self._b = k * k * norm
        self._a1 = 2.0 * (k * k - 1.0) * norm
        self._a2 = (1.0 - math.sqrt(2.0) * k + k * k) * norm

    def update(self, x: float) -> float:
        y = self._b * (x + 2.0 * self._x1 + self._x2) - self._a1 * self._y1 - self._a2 * self._y2
        self._x1, self._x2, self._y1, self._y2 = x, self._x1, y, self._y1
        return y
