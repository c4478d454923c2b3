"""The vehicle's occupancy grid, on the floor."""

from typing import Any

import numpy as np
from vispy import scene
from vispy.visuals.transforms import STTransform

from gcs.telemetry.flight import Flight
from gcs.telemetry.navigation import ReceivedGrid
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from widgets import theme
from widgets.context import Context
from widgets.map.layer import Layer, rgba

_EVERY_S = 0.4
# Unknown, free, occupied.
_COLOURS = (
    255 * np.array([rgba(theme.WINDOW, 0), rgba(theme.ACCENT, 0.13), rgba(theme.TEXT, 0.85)])
).astype(np.uint8)


class Occupancy(Layer):
    title = "Occupancy grid"
    order = 5

    def __init__(self, context: Context, node: Any) -> None:
        super().__init__(context, node)
        self._image: Any = None
        self._extent_m: Array | None = None
        self.reset()

    def reset(self) -> None:
        self._grid: ReceivedGrid | None = None
        self._read_s = -np.inf
        self._hide()

    def refresh(self, flight: Flight) -> None:
        if 0 <= self.context.now_s - self._read_s < _EVERY_S:
            return
        self._read_s = self.context.now_s
        self._grid = self._grid or ReceivedGrid(flight)
        if not self._grid.update(self._read_s):
            return
        try:
            cells, cell_m, corner_m = self._grid.as_map()
        except MavdeckError:
            self._hide()
            return
        pixels = _COLOURS[cells.T]  # an image's first axis is its y
        if self._image is None:
            self._image = scene.visuals.Image(pixels, parent=self.node, method="subdivide")
            self._image.set_gl_state("translucent", depth_test=False, cull_face=False)
            self._image.transform = STTransform()
        self._image.set_data(pixels)
        self._image.transform.scale, self._image.transform.translate = (cell_m, cell_m), corner_m
        self._image.visible = True
        self._extent_m = np.array(
            [(*corner_m, 0), (*(np.array(cells.shape) * cell_m + corner_m), 0)]
        )

    def extent_m(self) -> Array | None:
        return self._extent_m

    def _hide(self) -> None:
        self._extent_m = None
        if self._image is not None:
            self._image.visible = False


LAYER = Occupancy
