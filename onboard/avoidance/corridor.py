"""Lateral and cruise control from a depth map (Lippiello et al., III-B and III-C)."""

import math
from dataclasses import dataclass

import numpy as np

from onboard.geometry.arrays import Array

_MEMORY_S = 2.0  # a point outlives its track, which ends when it is about abeam
_HALF_HEIGHT_M = 0.6  # of the band about the vehicle in which points are obstacles
_FLOOR_M = 0.3  # lower points are the floor itself
_SUPPORT_M, _SUPPORTERS = 0.25, 2  # a point with fewer neighbours is a mistake
_SLICE_M = 0.25
_AVERAGED_M = 0.08  # points this near to a side's nearest are averaged with it
_FAR_M = 50.0
_GAP_MARGIN_M = 0.15  # a gap must be this much wider than the vehicle
_BRAKING_BAND = 0.25  # the paper's γ_v


class RecentPoints:
    """A short-lived point map: the latest place of each point that has been seen lately."""

    def __init__(self) -> None:
        self._ids, self._seen_s = np.empty(0, np.int64), np.empty(0)
        self._points_world_m = np.empty((0, 3))
        self._clock_s = 0.0

    def add(self, moving_s: float, ids: Array, points_world_m: Array) -> None:
        """`moving_s` has passed in motion: a hovering vehicle sees no depth, so it keeps all."""
        self._clock_s += moving_s
        kept = (self._clock_s - self._seen_s < _MEMORY_S) & ~np.isin(self._ids, ids)
        self._ids = np.r_[self._ids[kept], ids]
        self._seen_s = np.r_[self._seen_s[kept], np.full(len(ids), self._clock_s)]
        self._points_world_m = np.vstack([self._points_world_m[kept], points_world_m])

    def obstacles(self, down_m: float) -> Array:
        """North and east of the points at about this height."""
        downs_m = self._points_world_m[:, 2]
        is_level = (np.abs(downs_m - down_m) < _HALF_HEIGHT_M) & (downs_m < -_FLOOR_M)
        level = self._points_world_m[is_level]
        places = level[:, 0] + 1j * level[:, 1]
        neighbours = (np.abs(places[:, None] - places) < _SUPPORT_M).sum(axis=1) - 1
        return level[neighbours >= _SUPPORTERS, :2]


@dataclass(frozen=True)
class FreeWay:
    """The widest gap ahead.

    A side's clearance is negative where the way lies wholly to the other side of the vehicle.
    """

    left_m: float
    right_m: float
    reach_m: float  # how far ahead the two hold


def free_way(points_m: Array, radius_m: float, reach_m: float) -> FreeWay:
    """`points_m` are along the course and to its right.

    The paper sorts points by the side of the course that they lie on, which splits a step's face
    that reaches across it. Here the widest gap is narrowed, slice by slice, while the vehicle fits.
    """
    along_m, aside_m = points_m.T
    low_m, high_m, from_m = -_FAR_M, _FAR_M, -radius_m
    for to_m in np.arange(radius_m, reach_m + _SLICE_M, _SLICE_M).tolist():
        within = (along_m >= from_m) & (along_m < to_m) & (aside_m > low_m) & (aside_m < high_m)
        edges_m = np.concatenate([[low_m], np.sort(aside_m[within]), [high_m]])
        # The way goes on from where the vehicle can be: not behind a wall beside it.
        sway_m = 0.0 if from_m < 0.0 else _FAR_M
        lows_m, highs_m = edges_m[:-1], edges_m[1:]
        widths_m = np.minimum(highs_m, 1.5) - np.maximum(lows_m, -1.5)
        best = np.where((lows_m <= sway_m) & (highs_m >= -sway_m), widths_m, -np.inf).argmax()
        if from_m >= 0.0 and widths_m[best] < 2.0 * radius_m + _GAP_MARGIN_M:
            break
        low_m, high_m, from_m = float(lows_m[best]), float(highs_m[best]), to_m
    passed_m = aside_m[(along_m >= -radius_m) & (along_m < from_m)]
    return FreeWay(_clearance_m(-passed_m, -low_m), _clearance_m(passed_m, high_m), from_m)


def _clearance_m(distances_m: Array, least_m: float) -> float:
    """The least distance, averaged with its like."""
    near_m = distances_m[(distances_m >= least_m) & (distances_m < least_m + _AVERAGED_M)]
    return float(near_m.mean()) if len(near_m) else math.inf


def distance_ahead_m(points_m: Array, half_width_m: float) -> float:
    """To what the vehicle would hit if it flew straight on: the second point, lest one be wrong."""
    along_m, aside_m = points_m.T
    in_the_way_m = np.sort(along_m[(along_m > 0.0) & (np.abs(aside_m) < half_width_m)])
    return float(in_the_way_m[1]) if len(in_the_way_m) > 1 else math.inf


def lateral_error(left_m: float, right_m: float, safe_m: float) -> float:
    """Equation 17. Positive where the vehicle should move to the left."""
    if left_m + right_m < 2.0 * safe_m:
        return (left_m - right_m) / safe_m
    if right_m < safe_m:
        return 1.0 - right_m / safe_m
    return min(left_m / safe_m - 1.0, 0.0)


@dataclass(frozen=True)
class Cruise:
    """The cruise control's law: an acceleration from the speed and the distance ahead."""

    fastest_mps: float
    slowest_mps: float
    safe_m: float
    drive_mps2: float
    brake_mps2: float

    def accel_mps2(self, speed_mps: float, clearance_m: float) -> float:
        """Equations 18 and 19 over the mass, with the speed's error in the driving term."""
        lack = max(1.0 - speed_mps / self.fastest_mps, -0.25)
        drive_mps2 = self.drive_mps2 * -math.expm1(-4.0 * lack)
        if speed_mps <= self.slowest_mps or clearance_m >= self.safe_m:
            return drive_mps2
        tight = (self.safe_m - clearance_m) / (_BRAKING_BAND * self.safe_m)
        fast = (speed_mps - self.slowest_mps) / max(self.fastest_mps - self.slowest_mps, 1e-3)
        return drive_mps2 - self.brake_mps2 * math.expm1(-4.0 * tight) * math.expm1(-4.0 * fast)
