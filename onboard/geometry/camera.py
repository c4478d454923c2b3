"""Camera models, with OpenCV's conventions.

The optical frame is x right, y down, z forward. Pixel (0, 0) is the centre of the top left pixel.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from onboard.common.errors import MavdeckError
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array

Model = Literal["radtan", "equidistant"]

_COEFFICIENT_COUNTS = {"radtan": (0, 4, 5, 8, 12, 14), "equidistant": (0, 4)}
_NEWTON_STEPS = 30
_CONVERGED = 1e-10


def extrinsic_rotation(
    roll_rad: float = 0.0, pitch_rad: float = 0.0, yaw_rad: float = 0.0
) -> Array:
    """`R_body_camera` of a camera that looks forward and is then turned by these angles."""
    turned = np.array(rot.to_matrix(rot.from_euler(roll_rad, pitch_rad, yaw_rad)))
    return turned[:, [1, 2, 0]]


@dataclass(frozen=True, eq=False)
class Camera:
    """A camera's intrinsics, and its extrinsics on the body.

    `distortion` is k1 k2 p1 p2 [k3 [k4 k5 k6 [s1 to s4 [τx τy]]]], or a fisheye's k1 to k4.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: Model = "radtan"
    distortion: tuple[float, ...] = ()
    R_body_camera: Array = field(default_factory=extrinsic_rotation)
    t_body_camera_m: Array = field(default_factory=lambda: np.zeros(3))

    def __post_init__(self) -> None:
        object.__setattr__(self, "distortion", tuple(map(float, self.distortion)))
        for name, shape in (("R_body_camera", (3, 3)), ("t_body_camera_m", (3,))):
            array = np.array(getattr(self, name), dtype=np.float64, order="C").reshape(shape)
            object.__setattr__(self, name, array)
        if self.model not in _COEFFICIENT_COUNTS:
            raise MavdeckError(f"no camera model '{self.model}': choose radtan or equidistant")
        if len(self.distortion) not in _COEFFICIENT_COUNTS[self.model]:
            raise MavdeckError(
                f"the {self.model} model does not take {len(self.distortion)} coefficients"
            )
        numbers = (self.fx, self.fy, self.cx, self.cy, *self.distortion)
        if not all(map(math.isfinite, numbers)):
            raise MavdeckError("a camera's calibration must be finite numbers")
        if min(self.width, self.height, self.fx, self.fy) <= 0:
            raise MavdeckError("a camera's size and focal length must be positive")

    @classmethod
    def from_fov(cls, width: int, height: int, hfov_rad: float, model: Model = "radtan") -> Self:
        """An ideal camera with square pixels that looks forward."""
        if model == "radtan" and hfov_rad >= math.pi:
            raise MavdeckError("only a fisheye camera sees 180° or more")
        focal = width / 2 / (math.tan(hfov_rad / 2) if model == "radtan" else hfov_rad / 2)
        return cls(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2, model)

    @property
    def matrix(self) -> Array:
        return np.array(((self.fx, 0.0, self.cx), (0.0, self.fy, self.cy), (0.0, 0.0, 1.0)))

    def resized(self, width: int, height: int) -> Self:
        """The same camera, for its images scaled to this size."""
        kx, ky = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * kx - 0.5, (self.cy + 0.5) * ky - 0.5
        return replace(
            self, width=width, height=height, fx=self.fx * kx, fy=self.fy * ky, cx=cx, cy=cy
        )

    def project(self, points_camera: ArrayLike) -> Array:
        """(..., 3) to pixels (..., 2). NaN for a point behind a camera that is no fisheye."""
        points = np.asarray(points_camera, dtype=np.float64)
        x, y, z = points[..., 0], points[..., 1], points[..., 2]
        if self.model == "equidistant":
            off_axis = np.hypot(x, y)
            scale = self._fisheye_radius(np.arctan2(off_axis, z))[0] / np.maximum(off_axis, 1e-300)
            x, y = x * scale, y * scale
        else:
            z = np.where(z > 0.0, z, np.nan)
            x, y = x / z, y / z
            if any(self.distortion):
                x, y = self._tilt(*self._distort(x, y)[:2], inverse=False)
        return np.stack([self.fx * x + self.cx, self.fy * y + self.cy], axis=-1)

    def unproject(self, pixels: ArrayLike) -> Array:
        """(..., 2) to unit rays (..., 3). NaN where the lens model maps no ray."""
        pixels = np.asarray(pixels, dtype=np.float64)
        x, y = (pixels[..., 0] - self.cx) / self.fx, (pixels[..., 1] - self.cy) / self.fy
        with np.errstate(all="ignore"):
            if self.model == "equidistant":
                radius = np.hypot(x, y)
                angle = self._fisheye_angle(radius)
                scale = np.sin(angle) / np.maximum(radius, 1e-300)
                return np.stack([x * scale, y * scale, np.cos(angle)], axis=-1)
            if any(self.distortion):
                x, y = self._undistort(*self._tilt(x, y, inverse=True))
        z = 1.0 / np.sqrt(x * x + y * y + 1.0)
        return np.stack([x * z, y * z, z], axis=-1)

    def _distort(self, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """The distorted x and y, the radial factor, and twice its derivative by r²."""
        k1, k2, p1, p2, k3, k4, k5, k6, s1, s2, s3, s4 = (self.distortion + (0.0,) * 8)[:12]
        r2, xy2 = x * x + y * y, 2.0 * x * y
        factor = 1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))
        slope = 2.0 * k1 + r2 * (4.0 * k2 + r2 * (6.0 * k3))
        dx, dy = p1 * xy2 + p2 * (r2 + 2.0 * x * x), p2 * xy2 + p1 * (r2 + 2.0 * y * y)
        if len(self.distortion) > 5:
            below = 1.0 + r2 * (k4 + r2 * (k5 + r2 * k6))
            factor = factor / below
            slope = (slope - factor * (2.0 * k4 + r2 * (4.0 * k5 + r2 * (6.0 * k6)))) / below
            dx, dy = dx + r2 * (s1 + r2 * s2), dy + r2 * (s3 + r2 * s4)
        return x * factor + dx, y * factor + dy, factor, slope

    def _undistort(self, seen_x: Array, seen_y: Array) -> tuple[Array, Array]:
        """Newton's method with the Jacobian of the radial part, which dominates."""
        x, y = seen_x, seen_y
        for _ in range(_NEWTON_STEPS):
            at_x, at_y, factor, slope = self._distort(x, y)
            ex, ey = seen_x - at_x, seen_y - at_y
            stretch = factor + slope * (x * x + y * y)
            error = np.abs(ex) + np.abs(ey)
            if not (error > _CONVERGED).any():
                break
            along = slope * (x * ex + y * ey) / stretch
            x, y = x + (ex - along * x) / factor, y + (ey - along * y) / factor
        found = (error < 1e-6) & (stretch > 0.0) & (factor > 0.0)
        return np.where(found, x, np.nan), np.where(found, y, np.nan)

    def _tilt(self, x: Array, y: Array, inverse: bool) -> tuple[Array, Array]:
        """Onto, or back from, a sensor that is not square to the axis."""
        if not any(self.distortion[12:]):
            return x, y
        tau_x, tau_y = self.distortion[12:]
        turn = np.array(rot.to_matrix(rot.from_euler(-tau_x, -tau_y, 0.0)))
        a, b, c = turn[:, 2]
        h = np.array(((c, 0.0, -a), (0.0, c, -b), (0.0, 0.0, 1.0))) @ turn
        u, v, w = (row[0] * x + row[1] * y + row[2] for row in (np.linalg.inv(h) if inverse else h))
        return u / w, v / w

    def _fisheye_radius(self, angle: Array) -> tuple[Array, Array]:
        """The radius in the image, and its derivative by the angle."""
        k1, k2, k3, k4 = self.distortion or (0.0, 0.0, 0.0, 0.0)
        a2 = angle * angle
        return (
            angle * (1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4)))),
            1.0 + a2 * (3 * k1 + a2 * (5 * k2 + a2 * (7 * k3 + a2 * (9 * k4)))),
        )

    def _fisheye_angle(self, radius: Array) -> Array:
        angle = radius
        for _ in range(_NEWTON_STEPS):
            at, slope = self._fisheye_radius(angle)
            error = np.abs(radius - at)
            if not (error > _CONVERGED).any():
                break
            angle = angle + (radius - at) / slope
        found = (error < 1e-6) & (slope > 0.0) & (angle >= 0.0) & (angle <= math.pi)
        return np.where(found, angle, np.nan)


@dataclass(frozen=True, eq=False)
class StereoRig:
    """Two cameras. Where they stand to each other follows from their extrinsics."""

    left: Camera
    right: Camera

    @property
    def baseline_m(self) -> float:
        return float(np.linalg.norm(self.right.t_body_camera_m - self.left.t_body_camera_m))
