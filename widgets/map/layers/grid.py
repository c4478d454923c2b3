"""The floor's grid, which moves along with the view, and the origin's axes."""

import math

import numpy as np

from gcs.views import map_shapes as shapes
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, faded, rgba

_HALF_CELLS = 14
_STEPS = np.arange(-_HALF_CELLS, _HALF_CELLS + 1)
# Each line has a bend in its alpha at these, so that the grid fades out in a circle.
_ALONG = shapes.strip(_HALF_CELLS * np.array([-1, -0.7, -0.35, 0.35, 0.7, 1]))
_NORTHWARD = np.array([(north, east, 0) for east in _STEPS for north in _ALONG])
_CELLS = np.vstack([_NORTHWARD, _NORTHWARD[:, [1, 0, 2]]])
_COLOURS = faded(theme.LINE, np.clip(1.4 - 1.4 * np.hypot(*_CELLS.T[:2]) / _HALF_CELLS, 0, 0.8))


def cell_size_m(view_size_m: float) -> float:
    decade = 10.0 ** math.floor(math.log10(view_size_m / 10))
    return next((k * decade for k in (1, 2, 5) if k * decade >= view_size_m / 10), 10 * decade)


class Grid(Layer):
    title = "Grid and origin"
    legend = "From the origin, red points north and green east."

    def draw(self, sketch: Sketch) -> None:
        cell_m = cell_size_m(sketch.view_size_m)
        centre = np.round(np.divide(sketch.centre_m, cell_m)) * (1, 1, 0)
        sketch.lines((_CELLS + centre) * cell_m, _COLOURS)
        for axis, colour in zip(np.eye(3), (theme.DANGER, theme.GOOD), strict=False):
            sketch.lines(np.outer((0, cell_m), axis), rgba(colour, 0.8), bold=True)
