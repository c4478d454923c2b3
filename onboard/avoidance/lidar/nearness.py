"""Minguez and Montano's Nearness Diagram, for the point that the vehicle is in TP-space.

Sectors are the paths of one generator, and distances are those along them.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from onboard.geometry.arrays import Array

SECURITY_M = 0.35

_GAP_M = 0.3  # a step this deep between neighbouring sectors
_WIDE = 30  # sectors
_ALONGSIDE = 6  # sectors from the gap, in a wide region
_DEFLECTION = 12  # sectors, at the most


class NdSituation(Enum):
    """The diagram's situations: of low safety (LS) or of high safety (HS)."""

    LS1 = "low safety, one side"
    LS2 = "low safety, both sides"
    HSGR = "high safety, goal in region"
    HSWR = "high safety, wide region"
    HSNR = "high safety, narrow region"


class Choice(NamedTuple):
    """The sector to fly toward, and the situation that chose it."""

    sector: int
    situation: NdSituation


class _Area(NamedTuple):
    """The free walking area: sectors `first` to `last`, and the gap nearest the goal, if needed."""

    first: int
    last: int
    gap: int | None


def choose(free_m: Array, obstacles_m: Array, goal: int, goal_m: float) -> Choice:
    """`free_m` ends at obstacles and at unseen space; `obstacles_m` only at obstacles."""
    area = _free_walking_area(free_m, goal, goal_m)
    if area.gap is None:
        sector, situation = goal, NdSituation.HSGR
    elif area.last - area.first >= _WIDE:
        inward = _ALONGSIDE if area.gap == area.first else -_ALONGSIDE
        sector, situation = area.gap + inward, NdSituation.HSWR
    else:
        sector, situation = (area.first + area.last) // 2, NdSituation.HSNR

    # What lies beyond the goal is no danger.
    security_m = min(SECURITY_M, goal_m)
    left, right = (
        max(1.0 - side.min(initial=np.inf) / security_m, 0.0)
        for side in (obstacles_m[:sector], obstacles_m[sector + 1 :])
    )
    if left and right:
        situation = NdSituation.LS2
    elif left or right:
        situation = NdSituation.LS1
    # Away from the nearer side, but never past the middle of the area, toward its other edge.
    middle = (area.first + area.last) // 2
    deflected = sector + round(_DEFLECTION * (left - right))
    return Choice(min(max(deflected, min(sector, middle)), max(sector, middle)), situation)


def _free_walking_area(free_m: Array, goal: int, goal_m: float) -> _Area:
    if free_m[goal] >= goal_m - 1e-9:
        return _Area(*_run(free_m >= goal_m - 1e-9, goal), None)
    steps_m = np.diff(free_m)
    # Each gap by its open side, and how deep a sector must be to belong to the region behind it.
    gaps = [(int(i) + 1, free_m[i] + _GAP_M) for i in np.flatnonzero(steps_m > _GAP_M)]
    gaps += [(int(i), free_m[i + 1] + _GAP_M) for i in np.flatnonzero(steps_m < -_GAP_M)]
    # A wall has no step at its end, where the paths begin to run clear of it.
    deepest_m = 0.95 * free_m.max()
    is_deep = free_m >= deepest_m
    gaps += [(int(i) + int(is_deep[i + 1]), deepest_m) for i in np.flatnonzero(np.diff(is_deep))]
    passing = [gap for gap in gaps if free_m[gap[0]] > free_m[goal] + _GAP_M]
    if not passing:
        return _Area(*_run(free_m >= free_m[goal], goal), None)
    gap, depth_m = min(passing, key=lambda gap: abs(gap[0] - goal))
    return _Area(*_run(free_m >= depth_m, gap), gap)


def _run(is_open: Array, sector: int) -> tuple[int, int]:
    closed = np.flatnonzero(~is_open)
    return (
        int(closed[closed < sector].max(initial=-1)) + 1,
        int(closed[closed > sector].min(initial=len(is_open))) - 1,
    )
