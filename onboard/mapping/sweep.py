"""A scan laid flat in the world, as far as its beams stayed at the vehicle's height."""

import math
from typing import NamedTuple

import numpy as np

from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.rotations import Quat, Vec3
from onboard.samples import ScanSample

LAYER_M = 0.35  # a beam this far above or below the vehicle says nothing about its way
MAX_RANGE_M = 12.0

_ABOVE_FLOOR_M = 0.08
_MIN_RANGE_M = 0.02


class Sweep(NamedTuple):
    """The beams of one scan, in the world's frame.

    Places are north and east. A missing return has no beam: it shows nothing, not free space.
    """

    t_s: float
    origin_m: Array
    ends_m: Array  # n×2
    is_hit: Array  # false where the beam ended in the open

    @property
    def hits_m(self) -> Array:
        return self.ends_m[self.is_hit]


def is_readable(scan: ScanSample) -> bool:
    """A range may be anything. A time or a bearing that is no number would lead off the grid."""
    numbers = (scan.t_s, scan.first_bearing_rad, scan.step_rad * len(scan.ranges_m))
    return (
        len(scan.ranges_m) > 0 and 0 < scan.max_range_m < math.inf and math.isfinite(sum(numbers))
    )


def flatten(scan: ScanSample, position_world_m: Vec3, q_world_body: Quat) -> Sweep:
    """The pose is that at the time of the scan."""
    beams = np.flatnonzero(scan.ranges_m >= _MIN_RANGE_M)
    ranges_m = scan.ranges_m[beams]
    bearings_rad = scan.first_bearing_rad + scan.step_rad * beams
    body = np.column_stack([np.cos(bearings_rad), np.sin(bearings_rad)])
    world = body @ np.array(rot.to_matrix(q_world_body))[:, :2].T
    below_m = min(LAYER_M, max(-position_world_m[2] - _ABOVE_FLOOR_M, 0.0))
    room_m = np.where(world[:, 2] > 0.0, below_m, LAYER_M)
    reach_m = np.minimum(
        room_m / np.maximum(np.abs(world[:, 2]), 1e-9), min(scan.max_range_m, MAX_RANGE_M)
    )
    origin_m = np.array(position_world_m[:2])
    ends_m = origin_m + world[:, :2] * np.minimum(ranges_m, reach_m)[:, None]
    return Sweep(scan.t_s, origin_m, ends_m, ranges_m <= reach_m)
