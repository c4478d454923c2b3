"""Turn rates that keep a vehicle, which cannot move sideways, on a line or a circle.

Horizontal vectors are complex, north + j east: times j turns one to the right.
"""

import cmath
import math
from dataclasses import dataclass

from onboard.avoidance.droplet.design import DropletSettings
from onboard.geometry.rotations import clamp, wrap_angle

_MODEL_STEP_S = 0.05
_AUTHORITY = 1.6  # the fastest turn, over the nominal one
_DRAFT_TURNS = 0.7  # the draft is averaged over the time of this many circles


@dataclass(slots=True)
class PlanarMotion:
    """Position, velocity, heading and rate of turn, seen from above."""

    position_m: complex = 0j
    velocity_mps: complex = 0j
    heading_rad: float = 0.0
    turn_rps: float = 0.0

    @property
    def ahead(self) -> complex:
        return cmath.rect(1.0, self.heading_rad)

    def earlier(self, by_s: float) -> "PlanarMotion":
        return PlanarMotion(
            self.position_m - self.velocity_mps * by_s,
            self.velocity_mps,
            self.heading_rad - self.turn_rps * by_s,
            self.turn_rps,
        )


class Steering:
    """The path follower for lines and circles.

    Fed `timed`, which follows from the commands alone, it flies the paper's timed manoeuvre.
    """

    def __init__(self, settings: DropletSettings, start: PlanarMotion) -> None:
        self.timed = start.earlier(0.0)
        self.draft_mps = 0j
        self._settings = settings
        self._most_rps = _AUTHORITY * settings.turn_rate_rps

    def advance(self, dt_s: float, speed_mps: float, turn_rps: float) -> None:
        """These commands have held for `dt_s`."""
        timed, steps = self.timed, max(math.ceil(dt_s / _MODEL_STEP_S - 1e-6), 1)
        step_s = dt_s / steps
        turning = -math.expm1(-step_s / self._settings.turn_lag_s)
        moving = -math.expm1(-step_s / self._settings.velocity_lag_s)
        for _ in range(steps):
            change_rps = turning * (turn_rps - timed.turn_rps)
            half_rad = (timed.turn_rps + change_rps / 2) * step_s / 2
            wanted_mps = cmath.rect(speed_mps, timed.heading_rad + half_rad)
            change_mps = moving * (wanted_mps - timed.velocity_mps)
            timed.position_m += (timed.velocity_mps + change_mps / 2) * step_s
            timed.velocity_mps += change_mps
            timed.heading_rad += 2 * half_rad
            timed.turn_rps += change_rps

    def learn_draft(self, dt_s: float, measured: PlanarMotion) -> None:
        in_still_air_mps = self.timed.velocity_mps / self.timed.ahead * measured.ahead
        share = min(dt_s * self._settings.turn_rate_rps / (math.tau * _DRAFT_TURNS), 1.0)
        self.draft_mps += share * (measured.velocity_mps - in_still_air_mps - self.draft_mps)

    def to_heading(self, now: PlanarMotion, heading_rad: float, period_s: float) -> float:
        lag_s = self._settings.turn_lag_s
        error_rad = wrap_angle(heading_rad - now.heading_rad - 0.8 * lag_s * now.turn_rps)
        return clamp(error_rad / (period_s + lag_s / 2), -self._most_rps, self._most_rps)

    def along_line(
        self, now: PlanarMotion, origin_m: complex, heading_rad: float, period_s: float
    ) -> float:
        settings, along = self._settings, cmath.rect(1.0, heading_rad)
        lead_s = settings.turn_lag_s + settings.velocity_lag_s
        aside_m = ((now.position_m + now.velocity_mps * lead_s - origin_m) / along).imag
        aside_mps = (self.draft_mps / along).imag + 0.4 * settings.turn_rate_rps * aside_m
        crab_rad = math.asin(clamp(aside_mps / settings.speed_mps, -0.5, 0.5))
        return self.to_heading(now, heading_rad - crab_rad, period_s)

    def centre_m(self, now: PlanarMotion, radius_m: float) -> complex:
        """Of the circle that would result if the turn were commanded from now on."""
        settings = self._settings
        begun = now.turn_rps * radius_m / settings.speed_mps
        straight_m = settings.speed_mps * settings.turn_lag_s * (1.0 - begun)
        coasted_m = now.position_m + now.velocity_mps * settings.velocity_lag_s
        return coasted_m + now.ahead * complex(straight_m, radius_m)

    def round_circle(
        self, now: PlanarMotion, centre_m: complex, radius_m: float, period_s: float
    ) -> float:
        """A tighter turn draws the centre back along the heading, and the heading goes round."""
        settings = self._settings
        nominal_rps = settings.speed_mps / radius_m
        ahead = now.ahead * cmath.rect(1.0, nominal_rps * (settings.turn_lag_s + period_s) / 2)
        error_m = self.centre_m(now, radius_m) - centre_m
        back_mps = ((0.5 * settings.turn_rate_rps * error_m + 2 * self.draft_mps) / ahead).real
        return nominal_rps * clamp(1.0 + back_mps / settings.speed_mps, 0.3, _AUTHORITY)
