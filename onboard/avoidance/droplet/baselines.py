"""The two reactive methods of section V-A. Each gives a share of the turn rate, right positive."""

import numpy as np

from onboard.geometry.arrays import Array
from onboard.geometry.rotations import clamp


def _halves(disparity_px: Array) -> tuple[Array, Array]:
    middle = disparity_px.shape[1] // 2
    return disparity_px[:, :middle], disparity_px[:, middle:]


def balance(disparity_px: Array, gain_per_px: float, offset: float) -> float:
    """Away from the half with the greater mean disparity. The offset leads out of corners."""
    left, right = (half[half >= 0] for half in _halves(disparity_px))
    difference_px = float(left.mean() - right.mean()) if len(left) and len(right) else 0.0
    return clamp(gain_per_px * difference_px + offset, -1.0, 1.0)


class LeftRight:
    """A baseline: turns away from the half with more near points, and on until it is clear."""

    def __init__(self) -> None:
        self._way = 0
        self._until_s = 0.0

    def update(
        self, t_s: float, disparity_px: Array, near_px: float, least_points: float, turn_s: float
    ) -> float:
        left, right = (int(np.count_nonzero(half > near_px)) for half in _halves(disparity_px))
        if max(left, right) >= least_points:
            if not self._way:
                self._way, self._until_s = 1 if left >= right else -1, t_s + turn_s
        elif t_s >= self._until_s:
            self._way = 0
        return self._way
