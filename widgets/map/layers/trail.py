"""Where the vehicle has been and, in playback, where it will go."""

from typing import Any

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.state import Quantity, history
from onboard.geometry.arrays import Array
from widgets import theme
from widgets.context import Context
from widgets.map.layer import Layer, Lines, rgba

_LIVE_S = 120.0
_MAX_POINTS = 4000


class Trail(Layer):
    title = "Trail"
    order = 30

    def __init__(self, context: Context, node: Any) -> None:
        super().__init__(context, node)
        self._lines = Lines(node, "strip", 2.0)
        self.reset()

    def reset(self) -> None:
        self._t = np.empty(0)
        self._points_m = np.empty((0, 3))

    def refresh(self, flight: Flight) -> None:
        now_s, is_live = self.context.now_s, self.context.playback is None
        if is_live or not len(self._t):
            t, points_m, _ = history(
                flight, Quantity.POSITION, now_s - _LIVE_S if is_live else -np.inf
            )
            step = len(t) // _MAX_POINTS + 1
            self._t, self._points_m = t[::step], points_m[::step]
        colours = np.tile(rgba(theme.ACCENT), (len(self._t), 1))
        if is_live:
            colours[:, 3] = np.clip(1.0 - (now_s - self._t) / _LIVE_S, 0.0, 1.0)
        else:
            colours[self._t > now_s, 3] = 0.35
        self._lines.draw(self._points_m, colours)

    def extent_m(self) -> Array:
        return self._points_m


LAYER = Trail
