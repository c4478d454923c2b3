"""Any camera model as a table of rays, so that compiled code need know none of them."""

import copy
import math

import numpy as np

from onboard.common.kernels import helper, kernel
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera
from onboard.geometry.rotations import Vec3
from onboard.slam import poses

READOUT_SIGMA_S = 0.02  # of a camera that is not known: its shutter may be global

_STEP_PX = 4  # interpolation is then good to a hundredth of a pixel


class Lens:
    """A camera's intrinsics as a table of rays, with its extrinsics and its shutter.

    A rolling shutter takes `readout_s` from the top row to the bottom. An image's time, and its
    pose, are those of the middle row.
    """

    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.readout_s = 0.0
        self.T_body_camera = poses.pose(camera.R_body_camera, camera.t_body_camera_m)
        self.T_camera_body = poses.inverse(self.T_body_camera)
        y, x = np.mgrid[: camera.height // _STEP_PX + 2, : camera.width // _STEP_PX + 2]
        self.table = np.ascontiguousarray(camera.unproject(np.stack([x, y], axis=-1) * _STEP_PX))

    def with_readout(self, readout_s: float) -> "Lens":
        lens = copy.copy(self)
        lens.readout_s = float(readout_s)
        return lens

    def rays(self, pixels: Array) -> Array:
        rays = np.empty((len(pixels), 3))
        _rays(self.table, np.array(pixels, np.float64, order="C"), rays)
        return rays

    def is_inside(self, pixels: Array, margin_px: float) -> Array:
        far = (self.camera.width - 1 - margin_px, self.camera.height - 1 - margin_px)
        is_within = (pixels >= margin_px) & (pixels <= far)
        return np.asarray(is_within[:, 0] & is_within[:, 1])


@helper()
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper()
def cross(a: Vec3, b: Vec3) -> Vec3:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@helper()
def mix(j: float, a: Vec3, k: float, b: Vec3) -> Vec3:
    return (j * a[0] + k * b[0], j * a[1] + k * b[1], j * a[2] + k * b[2])


@helper()
def ray_at(table: Array, x: float, y: float) -> tuple[Vec3, Vec3, Vec3]:
    """The unit ray, and its derivatives by x and by y."""
    column = min(max(int(x / _STEP_PX), 0), table.shape[1] - 2)
    row = min(max(int(y / _STEP_PX), 0), table.shape[0] - 2)
    u, v = x / _STEP_PX - column, y / _STEP_PX - row
    t, right, below = table, column + 1, row + 1
    a = (t[row, column, 0], t[row, column, 1], t[row, column, 2])
    b = (t[row, right, 0], t[row, right, 1], t[row, right, 2])
    c = (t[below, column, 0], t[below, column, 1], t[below, column, 2])
    d = (t[below, right, 0], t[below, right, 1], t[below, right, 2])
    top, bottom = mix(1 - u, a, u, b), mix(1 - u, c, u, d)
    left, far = mix(1 - v, a, v, c), mix(1 - v, b, v, d)
    ray = mix(1 - v, top, v, bottom)
    k, per_px = 1 / math.sqrt(dot(ray, ray)), 1 / _STEP_PX
    ray = mix(k, ray, 0.0, ray)
    by_x, by_y = mix(per_px, far, -per_px, left), mix(per_px, bottom, -per_px, top)
    return ray, mix(1.0, by_x, -dot(by_x, ray), ray), mix(1.0, by_y, -dot(by_y, ray), ray)


@helper()
def pixel_gradients(table: Array, x: float, y: float) -> tuple[Vec3, Vec3, Vec3]:
    """The unit ray, and the gradients of the pixel's x and y by it."""
    ray, by_x, by_y = ray_at(table, x, y)
    xx, xy, yy = dot(by_x, by_x), dot(by_x, by_y), dot(by_y, by_y)
    k = 1 / (xx * yy - xy * xy)
    return ray, mix(k * yy, by_x, -k * xy, by_y), mix(-k * xy, by_x, k * xx, by_y)


@helper()
def pixel_of(table: Array, direction: Vec3) -> tuple[float, float]:
    """Of a unit vector, by Newton's method. NaN outside the image."""
    right, bottom = _STEP_PX * (table.shape[1] - 1.0), _STEP_PX * (table.shape[0] - 1.0)
    x, y = right / 2, bottom / 2
    for _ in range(10):
        ray, to_x, to_y = pixel_gradients(table, x, y)
        if not dot(ray, direction) > -0.5:
            break
        dx, dy = dot(to_x, direction), dot(to_y, direction)
        if abs(dx) + abs(dy) < 0.05:
            return x + dx, y + dy
        if not math.isfinite(dx + dy):
            break
        x, y = min(max(x + dx, 0.0), right), min(max(y + dy, 0.0), bottom)
    return math.nan, math.nan


@kernel()
def _rays(table: Array, pixels: Array, rays: Array) -> None:
    for i in range(len(pixels)):
        rays[i, 0], rays[i, 1], rays[i, 2] = ray_at(table, pixels[i, 0], pixels[i, 1])[0]
