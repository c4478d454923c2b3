"""Climbs over, or dives under, what blocks the droplet (the paper's appendix)."""

import math

from onboard.avoidance.droplet.design import Design
from onboard.avoidance.droplet.detection import Detection
from onboard.geometry.rotations import clamp

UP, DOWN = 1, -1
_PATIENCE_FRAMES = 3  # by then a wall or a long pole shows above and below as well
_LEVEL_S = 0.35  # before the turn point, to see the new level
_LEAST_CHANGE_M = 0.2


class HeightPlanner:
    """Stitches the views above and below the droplet together along a straight, level leg."""

    def __init__(self, design: Design, slope: float, height_m: float) -> None:
        self.height_m = self.target_m = height_m
        self.changes = {UP: 0, DOWN: 0}
        self._settings, self._droplet, self._slope = design.settings, design.droplet, slope
        self._free_m = {UP: 0.0, DOWN: 0.0}
        self._blocked_frames = 0

    @property
    def is_level(self) -> bool:
        return self.height_m == self.target_m

    @property
    def climb_mps(self) -> float:
        """Along the border of the view."""
        rate_mps = self._slope * self._settings.speed_mps
        return 0.0 if self.is_level else math.copysign(rate_mps, self.target_m - self.height_m)

    def advance(self, dt_s: float) -> None:
        step_m = abs(self.climb_mps) * dt_s
        self.height_m = clamp(self.target_m, self.height_m - step_m, self.height_m + step_m)

    def reset(self) -> None:
        self._free_m = {UP: 0.0, DOWN: 0.0}
        self._blocked_frames = 0

    def observe(self, detection: Detection, flown_m: float, to_turn_m: float) -> None:
        """A frame from a straight leg, `flown_m` after the last."""
        if detection.is_blank or not self.is_level:
            self.reset()
            return
        threshold = self._settings.threshold
        for way, points in ((UP, detection.above), (DOWN, detection.below)):
            self._free_m[way] = 0.0 if points > threshold else self._free_m[way] + flown_m
        is_blocked = len(detection.penetrations_m) > threshold
        self._blocked_frames = self._blocked_frames + 1 if is_blocked else 0
        if self._blocked_frames < _PATIENCE_FRAMES:
            return
        change_m, way = max((self._safe_change_m(way, to_turn_m), way) for way in (UP, DOWN))
        if change_m >= _LEAST_CHANGE_M:
            self.target_m += way * change_m
            self.changes[way] += 1

    def _safe_change_m(self, way: int, to_turn_m: float) -> float:
        """As far as keeps the path, and the disc at its end, inside what has been seen free."""
        settings, droplet, free_m = self._settings, self._droplet, self._free_m[way]
        if free_m * self._slope < droplet.height_m / 2:  # the space next to the vehicle is unseen
            return 0.0
        seen_from_m = min(droplet.length_m - droplet.width_m + free_m, droplet.length_m)
        limit_m = settings.highest_m if way == UP else settings.lowest_m
        return min(
            seen_from_m * self._slope - droplet.height_m / 2,  # at most (13)
            (to_turn_m - _LEVEL_S * settings.speed_mps) * self._slope,
            way * (limit_m - self.height_m),
        )
