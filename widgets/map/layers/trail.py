"""Where the vehicle has been and, in playback, where it will go."""

import math

import numpy as np

from gcs.telemetry.state import Quantity, history
from gcs.views import map_shapes as shapes
from onboard.geometry.arrays import Array
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, faded

_LIVE_S, _STEP_S, _STEP_M = 120.0, 0.05, 0.02
_MAX_POINTS = 4000


class Trail(Layer):
    title = "Trail"
    legend = (
        "Blue: the last two minutes. In a log, the whole flight, faint where it is yet to come."
    )
    _read_s = -math.inf
    _t: Array = np.empty(0)
    _points_m: Array = np.empty((0, 3))

    def draw(self, sketch: Sketch) -> None:
        now_s = self.context.now_s
        if self.context.playback is None:
            self._extend(now_s)
            alphas = np.clip(1.0 - (now_s - self._t) / _LIVE_S, 0.0, 1.0)
        else:
            if not len(self._t):
                t, points_m, _ = history(self.flight, Quantity.POSITION)
                step = len(t) // _MAX_POINTS + 1
                self._t, self._points_m = t[::step].copy(), points_m[::step].copy()
            alphas = np.where(self._t > now_s, 0.25, 1.0)
        colours = faded(theme.ACCENT, shapes.strip(alphas))
        sketch.lines(shapes.strip(self._points_m), colours, bold=True)
        sketch.wanted_m.append(self._points_m[:: len(self._t) // 500 + 1])

    def _extend(self, now_s: float) -> None:
        """By what is new, in steps that are long enough to see."""
        from_s = max(self._read_s + _STEP_S, now_s - _LIVE_S)
        t, points_m, _ = history(self.flight, Quantity.POSITION, from_s)
        new, last_m = [], self._points_m[-1:]
        for index in np.unique((t - from_s) // _STEP_S, return_index=True)[1]:
            self._read_s = t[index]
            if not len(last_m) or math.dist(last_m[0], points_m[index]) > _STEP_M:
                new.append(index)
                last_m = points_m[index, None]
        kept = self._t.searchsorted(now_s - _LIVE_S)
        self._t = np.append(self._t[kept:], t[new])
        self._points_m = np.vstack([self._points_m[kept:], points_m[new]])
