"""One picture of the map, as its layers describe it, in metres north, east and down."""

from functools import cache
from typing import NamedTuple

import numpy as np

from onboard.geometry.arrays import Array
from widgets.kit import theme

_FAR_M = 1e9


class Words(NamedTuple):
    text: str
    colour: str
    point_m: tuple[float, ...] | None  # None is the picture's corner


class Floor(NamedTuple):
    pixels: Array  # RGBA bytes, by north and east
    corners_m: Array  # south-west, north-west, south-east, north-east


@cache
def rgba(colour: str, alpha: float = 1.0) -> Array:
    shade = theme.colour(colour)
    return np.array((shade.redF(), shade.greenF(), shade.blueF(), alpha), np.float32)


def faded(colour: str, alphas: Array) -> Array:
    colours = np.tile(rgba(colour), (len(alphas), 1))
    colours[:, 3] = alphas
    return colours


class Sketch:
    """What is added later lies on top, and bold lines on top of thin ones."""

    def __init__(self, view_size_m: float, pixel_m: float, centre_m: tuple[float, ...]) -> None:
        self.view_size_m, self.pixel_m, self.centre_m = view_size_m, pixel_m, centre_m
        self.words: list[Words] = []
        self.floor: Floor | None = None
        self.wanted_m: list[Array] = []  # points that Fit brings into view
        self._lines: dict[bool, list[tuple[Array, Array]]] = {False: [], True: []}

    def lines(self, pairs_m: Array, colours: Array, bold: bool = False) -> None:
        """`colours` is one RGBA, or one for each point."""
        if len(pairs_m):
            self._lines[bold].append((pairs_m, colours))

    def say(self, text: str, colour: str = theme.TEXT, at_m: Array | None = None) -> None:
        if text:
            self.words.append(Words(text, colour, None if at_m is None else tuple(at_m)))

    def vertices(self, bold: bool) -> Array:
        """A row for each end of a line: its place, then its colour."""
        parts, start = self._lines[bold], 0
        rows = np.empty((sum(len(pairs_m) for pairs_m, _ in parts), 7), np.float32)
        with np.errstate(over="ignore"):
            for pairs_m, colours in parts:
                part = rows[start : (start := start + len(pairs_m))]
                part[:, :3], part[:, 3:] = pairs_m, colours
        return np.clip(np.nan_to_num(rows, copy=False), -_FAR_M, _FAR_M, out=rows)
