"""The gyro's recent past, for de-rotating flow where no inertial filter keeps one."""

import math
from collections import deque

import numpy as np

from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.rotations import ZERO, Vec3


class GyroHistory:
    """A buffer of recent rates of turn."""

    def __init__(self) -> None:
        self.t_s = -math.inf
        self._rates: deque[tuple[float, Vec3]] = deque(maxlen=1000)

    def add(self, t_s: float, rate_rps: Vec3) -> None:
        self.t_s = t_s
        self._rates.append((t_s, rate_rps))

    def mean_rps(self, from_s: float, to_s: float) -> Vec3:
        """Of the samples after the one time and up to the other, or else of the last before."""
        total, count = ZERO, 0
        for t_s, rate_rps in reversed(self._rates):
            if count and t_s <= from_s + 1e-6:
                break
            if t_s <= to_s + 1e-6:
                total, count = rot.add(total, rate_rps), count + 1
        return rot.scaled(total, 1.0 / max(count, 1))

    def turn_between(self, later_s: float, earlier_s: float) -> Array:
        """`R_later_earlier`"""
        turn_rad = rot.scaled(self.mean_rps(earlier_s, later_s), earlier_s - later_s)
        return np.array(rot.to_matrix(rot.from_rotation_vector(turn_rad)))
