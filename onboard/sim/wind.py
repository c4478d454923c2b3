"""Indoor air: a steady draft, and gusts as a first-order random process."""

import math
import random

from onboard.common.config import Config, NonNegative, Positive
from onboard.geometry.rotations import ZERO, Vec3


class WindConfig(Config):
    draft_mps: Vec3 = ZERO  # north, east, down
    gust_mps: NonNegative = 0.3  # σ, horizontally; half of it vertically
    gust_time_s: Positive = 1.5


class Wind:
    def __init__(self, config: WindConfig, rate_hz: float, rng: random.Random) -> None:
        self._draft_mps = config.draft_mps
        self._gauss = rng.gauss
        self._keep = math.exp(-1.0 / (rate_hz * config.gust_time_s))
        self._kick_mps = config.gust_mps * math.sqrt(1.0 - self._keep**2)
        self._gust_mps = ZERO

    def step(self) -> Vec3:
        """The air's velocity over the next period."""
        (x, y, z), keep, kick, gauss = self._gust_mps, self._keep, self._kick_mps, self._gauss
        x, y, z = (
            keep * x + gauss(0, kick),
            keep * y + gauss(0, kick),
            keep * z + gauss(0, kick / 2),
        )
        self._gust_mps = (x, y, z)
        return (self._draft_mps[0] + x, self._draft_mps[1] + y, self._draft_mps[2] + z)
