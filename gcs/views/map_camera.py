"""The map's camera: from north, east and down to pixels, and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from onboard.geometry.arrays import Array
from onboard.geometry.rotations import Vec3, clamp

MAX_VIEW_M = 1e5
_MIN_VIEW_M, _MIN_FIT_M = 0.5, 4.0
_DISTANCE = 2.6  # from the centre, in sizes of the view
_NEAREST = 0.02  # of that distance
_FILL = 0.9

Pixel = tuple[float, float]


@dataclass(frozen=True)
class MapCamera:
    """It circles its centre. From the top, north is up and there is no perspective."""

    centre_m: Vec3 = (0.0, 0.0, 0.0)
    size_m: float = 8.0  # across the picture's shorter side, at the centre
    heading_rad: float = math.radians(-62)
    dip_rad: float = math.radians(36)
    is_top: bool = False
    pixels: tuple[int, int] = (1, 1)

    @property
    def pixel_m(self) -> float:
        return self.size_m / min(self.pixels)

    def axes(self) -> Array:
        """Rows: the picture's right, its down, and ahead."""
        heading, dip = (0.0, math.pi / 2) if self.is_top else (self.heading_rad, self.dip_rad)
        north, east, level, down = (
            math.cos(heading),
            math.sin(heading),
            math.cos(dip),
            math.sin(dip),
        )
        return np.array(
            [
                (-east, north, 0.0),
                (-north * down, -east * down, level),
                (north * level, east * level, down),
            ]
        )

    def clip_from_world(self) -> Array:
        """For OpenGL."""
        x, y, w = self._projection()
        width, height = self.pixels
        return np.array([2 * x / width, -2 * y / height, w - (0, 0, 0, 2 * _NEAREST), w])

    def project(self, points_m: Array) -> Array:
        """Pixels, or NaN for points behind the camera."""
        matrix = self._projection()
        seen = np.asarray(points_m) @ matrix[:, :3].T + matrix[:, 3]
        depth = np.where(seen[..., 2:] > _NEAREST, seen[..., 2:], np.nan)
        return seen[..., :2] / depth + np.divide(self.pixels, 2)

    def place_at(self, pixel: Pixel, down_m: float = 0.0) -> tuple[float, float] | None:
        """North and east of a level plane under a pixel, unless that is sky."""
        north, east, down, shift = self._projection().T
        homography = np.column_stack([north, east, down * down_m + shift])
        try:
            *place, weight = np.linalg.solve(homography, (*self._from_middle(pixel), 1.0)).tolist()
        except np.linalg.LinAlgError:
            return None
        return (place[0] / weight, place[1] / weight) if weight > 0.01 else None

    def centred(self, on_m: Sequence[float] | Array) -> Self:
        north_m, east_m, down_m = np.clip(on_m, -MAX_VIEW_M, MAX_VIEW_M).tolist()
        return replace(self, centre_m=(north_m, east_m, down_m))

    def turned(self, right_pixels: float, down_pixels: float) -> Self:
        dip_rad = clamp(self.dip_rad + 0.007 * down_pixels, 0.0, math.pi / 2)
        return replace(self, heading_rad=self.heading_rad + 0.007 * right_pixels, dip_rad=dip_rad)

    def panned(self, right_pixels: float, down_pixels: float) -> Self:
        """Over the floor, which follows the pointer."""
        right, _, ahead = self.axes()
        back = np.array((-right[1], right[0], 0.0))
        shift = right_pixels * right + down_pixels * back / max(ahead[2], 0.3)
        return self._moved(-self.pixel_m * shift)

    def zoomed(self, factor: float, about: Pixel | None = None) -> Self:
        """The floor under the pixel `about` stays there."""
        camera = replace(self, size_m=clamp(self.size_m * factor, _MIN_VIEW_M, MAX_VIEW_M))
        before, after = (about and each.place_at(about) for each in (self, camera))
        if not before or not after or math.dist(before, after) > 2 * self.size_m:
            return camera
        return camera._moved(np.append(np.subtract(before, after), 0.0))

    def fitted(self, points_m: Array) -> Self:
        """So that they fill the picture. For a small gain it stays as it is, to keep calm."""
        points_m = points_m[(np.abs(points_m) < MAX_VIEW_M).all(axis=1)]
        if not len(points_m):
            return self
        low_m, high_m = points_m.min(axis=0), points_m.max(axis=0)
        size_m = max(math.dist(low_m, high_m), _MIN_FIT_M)
        camera = replace(self, centre_m=tuple((low_m + high_m) / 2), size_m=size_m)
        for _ in range(3):  # perspective makes it a search
            pixels = camera.project(points_m)
            low, high = pixels.min(axis=0), pixels.max(axis=0)
            off_m = camera.pixel_m * camera._from_middle((low + high) / 2) @ camera.axes()[:2]
            needed_m = camera.size_m * max((high - low) / self.pixels) / _FILL
            least_m = max(size_m / 4, _MIN_FIT_M)  # any closer, and some would be behind it
            camera = replace(camera._moved(off_m), size_m=max(needed_m, least_m))
        change_m = max(math.dist(camera.centre_m, self.centre_m), abs(camera.size_m - self.size_m))
        return camera if change_m > 0.03 * camera.size_m else self

    def _moved(self, by_m: Array) -> Self:
        return self.centred(np.add(self.centre_m, by_m))

    def _from_middle(self, pixel: Pixel | Array) -> Array:
        return np.subtract(pixel, np.divide(self.pixels, 2))

    def _projection(self) -> Array:
        """To pixels from the middle, and their divisor."""
        nearness = 0.0 if self.is_top else 1 / (_DISTANCE * self.size_m)
        rows = self.axes() * [[1 / self.pixel_m], [1 / self.pixel_m], [nearness]]
        return np.column_stack([rows, (0, 0, 1) - rows @ self.centre_m])
