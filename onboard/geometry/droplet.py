"""The region that must be free for a turn to be safe (Tijmons et al., section IV-A).

It lies in the body's frame: a disc ahead, `height_m` thick, and the camera's view up to it.
"""

import math
from dataclasses import dataclass

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array


@dataclass(frozen=True)
class Droplet:
    """The droplet's dimensions: a cone of view that ends in the turn's disc."""

    turn_point_m: float  # straight ahead
    turn_radius_m: float  # negative for turns to the left
    total_radius_m: float
    height_m: float

    @property
    def width_m(self) -> float:
        return 2 * self.total_radius_m

    @property
    def length_m(self) -> float:
        return math.hypot(self.turn_point_m, self.turn_radius_m) + self.total_radius_m

    def penetration_m(self, points_body_m: Array) -> Array:
        """How far each point lies behind the far border, along the flight; negative beyond it."""
        aside_m = points_body_m[..., 1] - self.turn_radius_m
        bulge_m = np.sqrt(np.maximum(self.total_radius_m**2 - aside_m**2, 0.0))
        return self.turn_point_m + bulge_m - points_body_m[..., 0]

    def exits(self, origin_body_m: Array, rays_body: Array) -> tuple[Array, Array]:
        """The multiples of each ray at which it leaves the droplet, and the droplet's plan.

        A ray that passes just outside the disc counts up to its nearest approach.
        """
        ahead_m = self.turn_point_m - origin_body_m[0]
        aside_m = self.turn_radius_m - origin_body_m[1]
        x, y, z = np.moveaxis(rays_body, -1, 0)
        level, towards = x * x + y * y + 1e-12, x * ahead_m + y * aside_m
        square = towards**2 - level * (ahead_m**2 + aside_m**2 - self.total_radius_m**2)
        plan = np.maximum(towards + np.sqrt(np.maximum(square, 0.0)), 1e-9) / level
        grazes = square > -level * self.total_radius_m**2 * 0.25
        plan = np.where(grazes, plan, 1e-9)
        slab = (self.height_m / 2 - np.sign(z) * origin_body_m[2]) / np.maximum(np.abs(z), 1e-9)
        return np.clip(slab, 1e-9, plan), plan

    def outline_m(self, corners: int = 40) -> Array:
        """Forward and right, closed, starting at the vehicle."""
        centre_m = np.array((self.turn_point_m, self.turn_radius_m))
        distance_m = float(np.hypot(*centre_m))
        half_rad = math.pi - math.acos(min(self.total_radius_m / distance_m, 1.0))
        angles = math.atan2(centre_m[1], centre_m[0]) + np.linspace(-half_rad, half_rad, corners)
        arc_m = centre_m + self.total_radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
        return np.vstack([(0.0, 0.0), arc_m, (0.0, 0.0)])


@dataclass(frozen=True)
class View:
    """What both cameras see, from above. Angles are from the nose, positive to the right."""

    left_rad: float
    right_rad: float
    baseline_m: float
    position_body_m: tuple[float, float] = (0.0, 0.0)  # midway between the cameras

    @property
    def yaw_rad(self) -> float:
        return (self.left_rad + self.right_rad) / 2

    @property
    def half_rad(self) -> float:
        return (self.right_rad - self.left_rad) / 2

    @property
    def _apex_m(self) -> float:
        return self.baseline_m / 2 / math.tan(self.half_rad)

    def best_yaw_rad(self, turn_radius_m: float, total_radius_m: float) -> float:
        """(3) and (6): the mounting that gives the shortest droplet."""
        return math.asin(turn_radius_m / (total_radius_m / math.sin(self.half_rad) + self._apex_m))

    def fit(self, turn_radius_m: float, total_radius_m: float, height_m: float) -> Droplet:
        """With the nearest turn point whose disc is in view: (7), if the mounting is the best."""
        if not -math.pi / 2 < self.left_rad < 0.0 < self.right_rad < math.pi / 2:
            raise MavdeckError("the stereo camera does not look ahead")
        apex_x = self.position_body_m[0] + self._apex_m * math.cos(self.yaw_rad)
        apex_y = self.position_body_m[1] + self._apex_m * math.sin(self.yaw_rad)
        turn_point_m = apex_x + max(
            (total_radius_m + side * (turn_radius_m - apex_y) * math.cos(edge))
            / abs(math.sin(edge))
            for side, edge in ((-1, self.left_rad), (1, self.right_rad))
        )
        return Droplet(turn_point_m, turn_radius_m, total_radius_m, height_m)

    def least_margin_m(self, turn_radius_m: float, span_m: float) -> float:
        """(8) and (9): the outer wing must stay in the old disc until it comes into view."""
        outer_rad = -self.left_rad if turn_radius_m > 0 else self.right_rad
        blind_m = span_m / 2 / math.tan(outer_rad) + max(self.position_body_m[0], 0.0)
        swept_m = abs(turn_radius_m) + span_m / 2
        return math.hypot(blind_m, swept_m) - swept_m
