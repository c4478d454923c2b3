"""A disparity map's cells without what costs the radio most and tells least: gaps and noise."""

import math

import cv2
import numpy as np

from onboard.common.kernels import kernel
from onboard.geometry.arrays import Array

_LEVELS = 63  # of the root of the disparity; at a quarter of the greatest, one is 6 % of the range
_WIDEST_GAP_PX = 8  # between matches on a textured surface. A blank one must stay blank


def plain_cells(cells_px: Array, cell_px: int, greatest_px: int) -> Array:
    """Gaps of up to two cells take the farther side's disparity, and each row is made of as few
    runs as keep every cell within one level of what was measured."""
    levels = np.nan_to_num(_LEVELS * np.sqrt(cells_px / greatest_px, dtype=np.float32), nan=-1.0)
    if 2 * cell_px <= _WIDEST_GAP_PX:
        closed = cv2.morphologyEx(levels, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
        levels = np.where(levels < 0, closed, levels)
    flat = levels.ravel()
    _make_runs(flat)
    return np.where(flat < 0, np.nan, greatest_px * (flat / _LEVELS) ** 2).reshape(levels.shape)


@kernel()
def _make_runs(levels: Array) -> None:
    start = 0
    while start < len(levels):
        low = high = levels[start]
        end = start + 1
        while low >= 0 and end < len(levels) and levels[end] >= 0:
            if math.ceil(max(high, levels[end]) - 1) > min(low, levels[end]) + 1:
                break
            low, high, end = min(low, levels[end]), max(high, levels[end]), end + 1
        for i in range(start, end):
            levels[i] = math.floor((low + high) / 2 + 0.5)
        start = end
