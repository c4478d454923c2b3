"""Distances from a circular vehicle at the origin to points."""

import math

import numpy as np

from onboard.common.kernels import kernel
from onboard.geometry.arrays import Array


@kernel()
def free_along(points_m: Array, direction: Array, radius_m: float) -> float:
    """How far the circle can go along a unit vector. It may leave a point that is inside it."""
    free_m = np.inf
    for index in range(len(points_m)):
        ahead_m = points_m[index, 0] * direction[0] + points_m[index, 1] * direction[1]
        aside_m = points_m[index, 1] * direction[0] - points_m[index, 0] * direction[1]
        if ahead_m > 0.0 and abs(aside_m) < radius_m:
            free_m = min(free_m, max(ahead_m - math.sqrt(radius_m**2 - aside_m**2), 0.0))
    return free_m


@kernel()
def least_distance(points_m: Array, places_m: Array) -> float:
    least_m2 = np.inf
    for place in range(len(places_m)):
        x, y = places_m[place, 0], places_m[place, 1]
        for index in range(len(points_m)):
            least_m2 = min(least_m2, (points_m[index, 0] - x) ** 2 + (points_m[index, 1] - y) ** 2)
    return math.sqrt(least_m2)
