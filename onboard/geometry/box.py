"""An upright box on the floor, with its sides along north and east."""

import math
from typing import NamedTuple

import numpy as np

from onboard.geometry.arrays import Array
from onboard.geometry.rotations import Vec3


class Box(NamedTuple):
    """An axis-aligned region, such as the fence."""

    south_m: float
    north_m: float
    west_m: float
    east_m: float
    height_m: float

    @property
    def is_empty(self) -> bool:
        return not (self.south_m < self.north_m and self.west_m < self.east_m and self.height_m > 0)

    def corners(self) -> list[tuple[float, float]]:
        """North and east, clockwise from the south-west."""
        south, north, west, east, _ = self
        return [(south, west), (north, west), (north, east), (south, east)]

    def contains(self, position_world_m: Vec3) -> bool:
        return self.outside_m(position_world_m) == 0.0

    def outside_m(self, position_world_m: Vec3) -> float:
        north, east, down = position_world_m
        return math.hypot(
            max(self.south_m - north, north - self.north_m, 0.0),
            max(self.west_m - east, east - self.east_m, 0.0),
            max(-down - self.height_m, 0.0),
        )

    def grown(self, by_m: float) -> "Box":
        south, north, west, east, height = self
        return Box(south - by_m, north + by_m, west - by_m, east + by_m, height + by_m)

    def outline_near(self, place_m: Array, reach_m: float, spacing_m: float) -> Array:
        """Points along the sides, as far as they lie in a square round a place."""
        offsets_m = np.arange(-reach_m, reach_m, spacing_m)
        sides = [np.zeros((0, 2))]
        for axis, edge_m in (
            (0, self.south_m),
            (0, self.north_m),
            (1, self.west_m),
            (1, self.east_m),
        ):
            if abs(edge_m - place_m[axis]) < reach_m:
                sides.append(place_m + offsets_m[:, None])
                sides[-1][:, axis] = edge_m
        return np.clip(np.vstack(sides), (self.south_m, self.west_m), (self.north_m, self.east_m))
