"""One camera in one world."""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np

from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera
from onboard.geometry.rotations import ZERO, Quat, Vec3
from onboard.sim.render import _kernels
from onboard.sim.render._kernels import BLANK, MARGIN, SIDE
from onboard.sim.world import Surface, World


@dataclass(slots=True)
class Shot:
    """What spoils one image. The pose given with it is the one in the middle of the exposure."""

    gain: float = 1.0
    noise_grey: float = 0.0  # standard deviation
    noise_seed: int = 0
    exposure_s: float = 0.0
    rate_body_rps: Vec3 = ZERO
    velocity_world_mps: Vec3 = ZERO


_PERFECT = Shot()


class Renderer:
    """Poses are the body's: the camera's mounting is applied here. For one thread at a time."""

    def __init__(self, world: World, camera: Camera) -> None:
        self.camera = camera
        self._seed = world.texture_seed % 2**31
        blank = [p.blank for p in world.pole] + [b.blank for b in world.box]
        blank += [False] * len(world.walker)
        self._walkers = world.walker
        self._solids = np.column_stack([world.solids_at(0.0), np.array(blank, dtype=np.float64)])
        self._solids[:, 6] = np.minimum(self._solids[:, 6], world.size[2] + 1.0)
        faces = [
            8 * (k % 2) + k // 2 + BLANK * (name in world.blank)
            for k, name in enumerate(get_args(Surface))
        ]
        north_m, east_m, height_m = world.size
        self._sides = np.array([0.0, north_m, 0.0, east_m, -height_m, 0.0, *faces])
        self._tiles, self._seen = _make_tiles(camera)
        self._pixel_rad = 1 / max(camera.fx, camera.fy)  # less motion than this leaves no blur
        self._work = _aligned(1, _kernels.WORK)
        self._room = _kernels.room_to_cast(len(self._solids))
        self._nearness = np.zeros(len(self._tiles))
        rows, columns = (-(-n // SIDE) * SIDE + 2 * MARGIN for n in self._seen.shape)
        self._light, self._blurred = np.zeros((2, rows, columns), np.float32)
        self._lever_m: Vec3 = tuple(camera.t_body_camera_m.tolist())

    def move_walkers(self, t_s: float) -> None:
        for row, walker in enumerate(self._walkers, -len(self._walkers)):
            self._solids[row, :2] = walker.place_at(t_s)

    def render(self, position_world_m: Vec3, q_world_body: Quat, shot: Shot = _PERFECT) -> Array:
        """A new uint8 image. Pixels to which the lens maps no ray are black."""
        nearness = self._cast(position_world_m, q_world_body, depth=False)
        light = self._light
        turn_rps = math.hypot(*shot.rate_body_rps)
        speed_mps = math.hypot(*shot.velocity_world_mps) + turn_rps * math.hypot(*self._lever_m)
        if (turn_rps + speed_mps * nearness) * shot.exposure_s > self._pixel_rad:
            velocity_mps = rot.add(
                rot.unrotate(q_world_body, shot.velocity_world_mps),
                rot.cross(shot.rate_body_rps, self._lever_m),
            )
            motion_body = np.array((shot.rate_body_rps, velocity_mps)) * shot.exposure_s
            motion = motion_body.dot(self.camera.R_body_camera).ravel()
            _kernels.smear(self._tiles, self._nearness, motion, light, self._blurred)
            light = self._blurred
        grey = np.empty(self._seen.shape, np.uint8)
        _kernels.develop(
            light, self._seen, float(shot.gain), float(shot.noise_grey), shot.noise_seed, grey
        )
        return grey

    def ranges_m(self, position_world_m: Vec3, q_world_body: Quat) -> Array:
        """The true distance along each pixel's ray; times the ray's z, it is the depth."""
        self._cast(position_world_m, q_world_body, depth=True)
        inside = self._light[MARGIN:, MARGIN:][: self.camera.height, : self.camera.width]
        return np.where(self._seen, inside, np.float32(np.nan))

    def _cast(self, position_world_m: Vec3, q_world_body: Quat, depth: bool) -> float:
        x, y, z = rot.add(position_world_m, rot.rotate(q_world_body, self._lever_m))
        return _kernels.cast(
            self._tiles, self._work, self._solids, self._sides, self._seed,
            rot.to_matrix(q_world_body), self.camera.R_body_camera, (float(x), float(y), float(z)),
            depth, self._light, self._nearness, *self._room,
        )  # fmt: skip


def _aligned(count: int, kind: np.dtype[np.void]) -> Array:
    """On a cache line, where vector loads are fastest."""
    raw = np.zeros(count * kind.itemsize + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + count * kind.itemsize].view(kind)


def _make_tiles(camera: Camera) -> tuple[Array, Array]:
    """The tiles' rays, and which pixels have one."""
    down, across = -(-camera.height // SIDE), -(-camera.width // SIDE)
    y, x = np.mgrid[: down * SIDE + 1, : across * SIDE + 1]
    rays = camera.unproject(np.stack([x, y], axis=-1))
    steps = np.stack([np.diff(rays, axis=1)[:-1], np.diff(rays, axis=0)[:, :-1]], axis=2)
    seen = np.isfinite(steps).all(axis=(2, 3))

    def tiled(image: Array) -> Array:
        blocks = image.reshape(down, SIDE, across, SIDE, -1).swapaxes(1, 2)
        return np.nan_to_num(blocks.reshape(down * across, SIDE * SIDE, -1))

    rays, steps, valid = tiled(rays[:-1, :-1]), tiled(steps), tiled(seen)
    axis = (rays * valid).sum(axis=1) + np.array((0.0, 0.0, 1e-9))
    axis /= np.linalg.norm(axis, axis=1, keepdims=True)
    rays = np.where(valid, rays, axis[:, None])
    pixel_rad = np.linalg.norm(steps.reshape(len(steps), -1, 2, 3), axis=3).max(axis=2)
    spread_rad = np.arccos(np.einsum("tpk,tk->tp", rays, axis).clip(-1, 1)) + pixel_rad

    tiles = _aligned(down * across, _kernels.TILE)
    tiles["x"], tiles["y"], tiles["z"] = np.moveaxis(rays, 2, 0)
    tiles["pixel_rad"], tiles["axis"] = pixel_rad, axis
    tiles["per_px"] = (steps.sum(axis=1) / np.maximum(valid.sum(axis=1), 1)).reshape(-1, 2, 3)
    tiles["sine"] = np.sin(np.minimum(spread_rad.max(axis=1), np.pi / 2))
    tiles["row"], tiles["column"] = np.mgrid[:down, :across].reshape(2, -1) * SIDE
    return tiles, seen[: camera.height, : camera.width].astype(np.uint8)
