"""Compares a disparity map with the droplet's reference maps (sections IV-B and appendix A)."""

from dataclasses import dataclass

import numpy as np

from onboard.avoidance.droplet.design import Design
from onboard.common.kernels import kernel
from onboard.geometry.arrays import Array

_BLIND_COLUMNS = (8, 3)  # at the left and right, where one camera or the window runs out
_BLIND_ROWS = 3
_NONE = np.zeros(0, np.float32)


@dataclass(slots=True)
class Detection:
    """What one disparity map shows inside, above and below the droplet."""

    penetrations_m: Array  # of each point inside the droplet
    is_blank: bool = False  # part of the view has too little texture to judge
    above: int = 0  # points in the climb region
    below: int = 0


class Detector:
    """The obstacle detector, with the droplet's reference disparity maps."""

    def __init__(self, design: Design) -> None:
        camera, self._settings, self._droplet = design.camera, design.settings, design.droplet
        pixels = np.stack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)), axis=-1)
        rays = camera.unproject(pixels)
        # Scaled so that a point is the ray over its disparity.
        rays = (rays / rays[..., 2:] * camera.fx * design.baseline_m) @ camera.R_body_camera.T
        origin_m = camera.t_body_camera_m
        reference_px, plan_px = (
            (1 / reach).astype(np.float32) for reach in self._droplet.exits(origin_m, rays)
        )
        self._maps = (reference_px, plan_px, rays.astype(np.float32), origin_m)
        edges = np.linspace(
            _BLIND_COLUMNS[0], camera.width - _BLIND_COLUMNS[1], self._settings.strips + 1
        )
        self._strip_ends = np.r_[edges[1:-1], camera.width].astype(np.int64)
        nearer_edge_px = min(camera.cy, camera.height - 1 - camera.cy) - _BLIND_ROWS
        self.slope = nearer_edge_px / camera.fy  # of the view's upper and lower border

    def detect(self, disparity_px: Array) -> Detection:
        settings = self._settings
        points_m, fewest, above, below = _compare(disparity_px, *self._maps, self._strip_ends)
        return Detection(
            self._droplet.penetration_m(points_m) if len(points_m) else _NONE,
            settings.added_rules and fewest * settings.strips < 2 * settings.least_matches,
            above,
            below,
        )


@kernel()
def _compare(
    disparity_px: Array, reference_px: Array, plan_px: Array, rays: Array, origin_m: Array,
    strip_ends: Array,
) -> tuple[Array, int, int, int]:  # fmt: skip
    """The points inside, the matches in the emptiest strip, and the points above and below."""
    height, width = disparity_px.shape
    points_m, matches = np.empty((height * width, 3), np.float32), np.zeros(width, np.int32)
    inside = above = below = 0
    for y in range(height):
        is_near = False
        for x in range(width):
            matches[x] += disparity_px[y, x] >= 0
            is_near |= disparity_px[y, x] > plan_px[y, x]
        for x in range(width if is_near else 0):
            if disparity_px[y, x] > reference_px[y, x]:
                for k in range(3):
                    points_m[inside, k] = origin_m[k] + rays[y, x, k] / disparity_px[y, x]
                inside += 1
            elif disparity_px[y, x] > plan_px[y, x]:
                above += rays[y, x, 2] < 0
                below += rays[y, x, 2] >= 0
    fewest, start = height * width, 0
    for end in strip_ends:
        fewest, start = min(fewest, matches[start:end].sum()), end
    return points_m[:inside], fewest, above, below


class ObstacleCounters:
    """Votes, from frame after frame, for the place along a straight leg at which to turn."""

    def __init__(self, bin_m: float, threshold: int) -> None:
        self._bin_m, self._threshold = bin_m, threshold
        self._votes: dict[int, int] = {}

    def add(self, here_m: float, ahead_m: Array) -> float:
        """Returns the nearest place that these votes have carried, or infinity."""
        first = int(here_m // self._bin_m)
        self._votes = {place: n for place, n in self._votes.items() if place >= first}
        offsets = (np.maximum(ahead_m, 0.0) + here_m % self._bin_m) / self._bin_m
        for place, count in enumerate(np.bincount(offsets.astype(np.intp)).tolist(), first):
            if count:
                self._votes[place] = self._votes.get(place, 0) + count
                if self._votes[place] > self._threshold:
                    return place * self._bin_m  # no place beyond it matters any more
        return np.inf
