"""The floor's grid, which moves along with the view, and the origin's axes."""

import math

import numpy as np

from widgets import theme
from widgets.map.layer import Lines, rgba

_HALF_CELLS = 14


class Grid:
    def __init__(self, node: object) -> None:
        self.cell_m = 1.0
        self._lines = Lines(node)
        self._placed: object = None
        steps = np.arange(-_HALF_CELLS, _HALF_CELLS + 1)
        along = np.column_stack([steps[:-1], steps[1:]]).ravel()
        lines = np.array([(a, b) for b in steps for a in along])
        self._cells = np.vstack([lines, lines[:, ::-1]])
        self._colours = np.tile(rgba(theme.LINE), (len(self._cells), 1))
        self._colours[:, 3] = np.clip(1.6 - 1.6 * np.hypot(*self._cells.T) / _HALF_CELLS, 0, 1)

    def place(self, north_m: float, east_m: float, view_size_m: float) -> None:
        decade = 10 ** math.floor(math.log10(view_size_m / 10))
        self.cell_m = cell_m = next(
            k * decade for k in (1, 2, 5, 10) if k * decade >= view_size_m / 10
        )
        centre = (round(north_m / cell_m), round(east_m / cell_m))
        if (centre, cell_m) == self._placed:
            return
        self._placed = (centre, cell_m)
        floor = np.column_stack(
            [(self._cells + centre) * cell_m, np.full(len(self._cells), 0.004 * cell_m)]
        )
        axes = np.array([(0, 0, 0), (cell_m, 0, 0), (0, 0, 0), (0, cell_m, 0)])
        axis_colours = [rgba(colour) for colour in (theme.DANGER,) * 2 + (theme.GOOD,) * 2]
        self._lines.draw(np.vstack([floor, axes]), np.vstack([self._colours, axis_colours]))
