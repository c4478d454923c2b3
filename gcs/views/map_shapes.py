"""Outlines for the map, as pairs of points in north, east and down."""

import numpy as np

from onboard.geometry.arrays import Array
from onboard.geometry.box import Box

STAR = np.kron(np.eye(3), [[-1], [1]])  # its first two lines are level
_DIAMOND = np.array([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)])[[0, 1, 1, 2, 2, 3, 3, 0]]


def at_down(places_m: Array, down_m: float) -> Array:
    return np.column_stack([places_m, np.full(len(places_m), down_m)])


def strip(points_m: Array) -> Array:
    return np.repeat(points_m, 2, axis=0)[1:-1]


def known(points_m: Array) -> Array:
    return points_m[np.isfinite(points_m).all(axis=1)]


def broken_strip(points_m: Array) -> Array:
    """A row of NaN lifts the pen."""
    pairs_m = strip(points_m).reshape(-1, 6)
    return known(pairs_m).reshape(-1, 3)


def lone_points(points_m: Array) -> Array:
    """Those that `broken_strip` joins to no other."""
    is_known = np.pad(np.isfinite(points_m).all(axis=1), 1)
    return points_m[is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]]


def stamped(points_m: Array, shape_m: Array) -> Array:
    return (points_m[:, None] + shape_m).reshape(-1, 3)


def pins(points_m: Array, size_m: float) -> Array:
    """A diamond on the floor, for the pointer to take hold of, and a line up to the point."""
    feet_m = points_m * (1, 1, 0)
    parts = (feet_m[:, None] + size_m * _DIAMOND, feet_m[:, None], points_m[:, None])
    return np.concatenate(parts, axis=1).reshape(-1, 3)


def box_edges(box: Box) -> Array:
    ring_m = np.array(box.corners())[[0, 1, 2, 3, 0]]
    floor_m, top_m = at_down(ring_m, 0.0), at_down(ring_m, -box.height_m)
    uprights_m = np.stack([floor_m[:4], top_m[:4]], axis=1).reshape(-1, 3)
    return np.vstack([strip(floor_m), strip(top_m), uprights_m])
