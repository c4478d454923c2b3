"""The vehicle's occupancy grid, on the floor."""

import math
from functools import cached_property

import numpy as np

from gcs.views import map_shapes as shapes
from gcs.views.navigation import ReceivedGrid
from onboard.common.errors import MavdeckError
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Floor, Sketch, rgba

_EVERY_S = 0.4
# Unknown, free, occupied.
_COLOURS = (
    255 * np.array([rgba(theme.WINDOW, 0), rgba(theme.ACCENT, 0.13), rgba(theme.TEXT, 0.7)])
).astype(np.uint8)
_CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


class Occupancy(Layer):
    title = "Occupancy grid"
    legend = "Blue floor is known to be free, and white to be occupied."
    _floor: Floor | None = None
    _read_s = -math.inf

    @cached_property
    def _grid(self) -> ReceivedGrid:
        return ReceivedGrid(self.flight)

    def draw(self, sketch: Sketch) -> None:
        if not 0 <= self.context.now_s - self._read_s < _EVERY_S:
            self._read_s = self.context.now_s
            if self._grid.update(self._read_s):
                self._floor = self._paint()
        if self._floor:
            sketch.floor = self._floor
            sketch.wanted_m.append(self._known_m)

    def _paint(self) -> Floor | None:
        try:
            cells, cell_m, corner_m = self._grid.as_map()
        except MavdeckError:
            return None
        known = np.argwhere(cells)
        self._known_m = shapes.at_down(known[:: len(known) // 500 + 1] * cell_m + corner_m, 0.0)
        corners_m = shapes.at_down(_CORNERS * cells.shape * cell_m + corner_m, 0.0)
        return Floor(_COLOURS[cells], corners_m.astype(np.float32))
