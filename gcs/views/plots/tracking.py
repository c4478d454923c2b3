"""A loop's setpoint and response as curves, with the error of any span at once."""

import math

import numpy as np

from gcs.telemetry.store import Series, Store
from gcs.tuning.profiles import Binding
from gcs.tuning.signals import TrackingSignals, read_tracking
from gcs.views.plots.curves import Curve


class TrackingCurves:
    def __init__(self, tracking: TrackingSignals, binding: Binding) -> None:
        self.tracking = tracking
        self.rate_hz = tracking.rate_hz
        to_screen = binding.screen_sign * binding.to_screen
        self.setpoint, self.response = (
            Curve(Series(t, values * to_screen, binding.unit)) for t, values in tracking[:2]
        )
        self._error_s, error = tracking.error()
        self._squares = np.r_[0.0, np.cumsum((error * binding.to_screen) ** 2)]

    def rms_error(self, from_s: float, to_s: float) -> float | None:
        """In the unit on screen."""
        first, end = self._error_s.searchsorted((from_s, to_s))
        if first >= end:
            return None
        return math.sqrt((self._squares[end] - self._squares[first]) / (end - first))


def tracking_curves(
    store: Store, binding: Binding, from_s: float = -math.inf, to_s: float = math.inf
) -> TrackingCurves | None:
    tracking = read_tracking(store, binding, from_s, to_s, exact=False)
    return TrackingCurves(tracking, binding) if tracking else None
