"""A moving obstacle: an upright cylinder that paces along a path and gives way to nothing."""

import math
from itertools import pairwise
from typing import Annotated

import msgspec

from onboard.common.config import Config, Positive


class Walker(Config):
    path: Annotated[
        list[tuple[float, float]], msgspec.Meta(min_length=2, max_length=1000)
    ]  # north, east
    speed: Positive = 0.5
    radius: Positive = 0.25
    top: Positive = 1.8

    def place_at(self, t_s: float) -> tuple[float, float]:
        """There and back again, for ever."""
        legs = [(a, b, math.dist(a, b)) for a, b in pairwise(self.path) if a != b]
        length_m = sum(leg_m for _, _, leg_m in legs)
        along_m = length_m - abs(self.speed * t_s % (2 * length_m) - length_m) if legs else 0.0
        for a, b, leg_m in legs:
            if along_m <= leg_m:
                share = along_m / leg_m
                return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])
            along_m -= leg_m
        return self.path[-1]

    def solid_at(self, t_s: float) -> tuple[float, ...]:
        """As a row of `World.solids`."""
        return (*self.place_at(t_s), 0.0, 0.0, self.radius, 0.0, self.top)
