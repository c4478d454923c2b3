"""Regions of interest that look farther ahead at speed (Lippiello et al., III-A)."""

import math
from dataclasses import dataclass

import numpy as np

from onboard.geometry.arrays import Array

LEFT, RIGHT, AHEAD = range(3)

MAX_OFFSET_RAD = math.radians(30)
_SPAN_RAD = math.radians(80)
_LEAST_INNER_RAD = math.radians(15)
_HALF_HEIGHTS_RAD = (math.radians(45), math.radians(30))  # at no offset, and at the greatest


def offset_rad(speed_mps: float, slowest_mps: float, fastest_mps: float) -> float:
    """Equation 16."""
    excess = max(speed_mps - slowest_mps, 0.0) / max(fastest_mps - slowest_mps, 1e-3)
    return MAX_OFFSET_RAD * -math.expm1(-4.0 * excess)


@dataclass(frozen=True)
class DynamicRoi:
    """The regions to track: left and right of the course, and the strip between them.

    The paper leaves that strip out, but a step in the wall shows there first.
    """

    R_course_body: Array  # into a level frame whose x is the course
    offset_rad: float

    @property
    def _inner_rad(self) -> float:
        return _LEAST_INNER_RAD + MAX_OFFSET_RAD - self.offset_rad

    @property
    def _half_height_rad(self) -> float:
        return float(np.interp(self.offset_rad, (0.0, MAX_OFFSET_RAD), _HALF_HEIGHTS_RAD))

    def region_of(self, bearings_body: Array) -> Array:
        forward, right, down = self.R_course_body @ bearings_body.T
        aside_rad = np.abs(np.arctan2(right, forward))
        regions = np.where(aside_rad < self._inner_rad, AHEAD, np.where(right < 0.0, LEFT, RIGHT))
        is_level = np.abs(down) < math.sin(self._half_height_rad)
        return np.where(is_level & (aside_rad < self._inner_rad + _SPAN_RAD), regions, -1)

    def corners_body(self) -> Array:
        """Of the left region and of the right: 2 by 4 bearings."""
        aside = np.outer((-1, 1), self._inner_rad + np.array((0, 0, 1, 1)) * _SPAN_RAD)
        up = np.broadcast_to(self._half_height_rad * np.array((-1, 1, 1, -1)), aside.shape)
        corners = (np.cos(up) * np.cos(aside), np.cos(up) * np.sin(aside), np.sin(up))
        return np.stack(corners, axis=-1) @ self.R_course_body
