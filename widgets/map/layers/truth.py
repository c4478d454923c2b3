"""The simulator's room and the true path, which the vehicle itself does not know."""

from functools import cached_property

import numpy as np

from gcs.views import map_shapes as shapes
from gcs.views.truth import SimulatedRoom, true_position
from onboard.geometry.arrays import Array
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, rgba

_PATH_S = 60.0


class TruthLayer(Layer):
    title = "Simulator's truth"
    legend = "The room in grey and the true path in green. The vehicle knows neither."
    _outlines_m: Array = np.empty((0, 3))

    @cached_property
    def _room(self) -> SimulatedRoom:
        return SimulatedRoom(self.flight)

    def draw(self, sketch: Sketch) -> None:
        if self._room.update():
            self._outlines_m = self._room.outlines_m()
        sketch.lines(self._outlines_m, rgba(theme.MUTED, 0.6))
        sketch.wanted_m.append(self._outlines_m)
        path_m = true_position(self.flight, self.context.now_s - _PATH_S, self.context.now_s).values
        path_m = path_m[(path_m != np.roll(path_m, 1, axis=0)).any(axis=1)]  # but for rests
        sketch.lines(shapes.strip(path_m), rgba(theme.GOOD, 0.8))
