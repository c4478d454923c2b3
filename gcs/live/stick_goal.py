"""Sticks as a goal that moves ahead of the vehicle, for autopilots whose own sticks are too fast.

The goal moves at the speed that the operator has set, so no parameter of the autopilot can make
the vehicle faster. It is never far ahead, so the vehicle stops by itself when the link fails.
"""

import math
from typing import NamedTuple

from gcs.firmware.steps import Leg
from gcs.live.limits import LOWEST_M, FlightLimits
from onboard.geometry.rotations import Vec3, clamp, wrap_angle

_LEASH_S = 0.6  # of travel at full stick, by which the vehicle may fall behind


class Sticks(NamedTuple):
    """Each from -1 to 1."""

    forward: float = 0.0
    right: float = 0.0
    up: float = 0.0
    turn: float = 0.0  # clockwise

    def limited(self) -> "Sticks":
        return Sticks(*(clamp(value, -1.0, 1.0) if value == value else 0.0 for value in self))


class StickGoal:
    """anchor += v·dt, while the vehicle keeps up; goal = anchor + v·lead.

    An autopilot slows for its goal, so `lead_s` (level, vertical) is about how far it trails one.
    """

    def __init__(
        self, here_m: Vec3, yaw_rad: float, floor_down_m: float, lead_s: tuple[float, float]
    ) -> None:
        self._level_m, self._down_m, self._yaw_rad = complex(*here_m[:2]), here_m[2], yaw_rad
        self._first_down_m, self._floor_down_m = here_m[2], floor_down_m
        self._lead_s = lead_s

    def advance(
        self, dt_s: float, sticks: Sticks, here_m: Vec3, yaw_rad: float, limits: FlightLimits
    ) -> Leg:
        push = complex(sticks.forward, sticks.right)  # north is real, and east imaginary
        heading = complex(math.cos(yaw_rad), math.sin(yaw_rad))
        level_mps = push / max(abs(push), 1.0) * heading * limits.speed_mps
        down_mps, turn_rps = -sticks.up * limits.climb_mps, math.radians(limits.turn_dps)
        if _may_move(self._level_m - complex(*here_m[:2]), level_mps, limits.speed_mps):
            self._level_m += level_mps * dt_s
        if _may_move(self._down_m - here_m[2], down_mps, 2 * limits.climb_mps):
            self._down_m = self._between_floor_and_ceiling(self._down_m + down_mps * dt_s, limits)
        if _may_move(wrap_angle(self._yaw_rad - yaw_rad), sticks.turn, turn_rps):
            self._yaw_rad = wrap_angle(self._yaw_rad + sticks.turn * turn_rps * dt_s)
        level_m = self._level_m + level_mps * self._lead_s[0]
        down_m = self._between_floor_and_ceiling(self._down_m + down_mps * self._lead_s[1], limits)
        goal_m = (level_m.real, level_m.imag, down_m)
        return Leg(goal_m, self._yaw_rad, limits.speed_mps, limits.climb_mps)

    def _between_floor_and_ceiling(self, down_m: float, limits: FlightLimits) -> float:
        """Or as far outside as it began."""
        highest_m = min(self._floor_down_m - limits.ceiling_m, self._first_down_m)
        return clamp(down_m, highest_m, max(self._floor_down_m - LOWEST_M, self._first_down_m))


def _may_move(ahead: complex, velocity: complex, full_speed: float) -> bool:
    is_coming_back = (ahead * velocity.conjugate()).real < 0
    return is_coming_back or abs(ahead) < _LEASH_S * full_speed
