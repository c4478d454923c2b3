"""What a few narrow bundles of rays meet in a world. For whole images there is the renderer."""

import math
from typing import get_args

import numpy as np

from onboard.common.kernels import helper, kernel
from onboard.geometry.arrays import Array
from onboard.sim.world import Surface, World

_MOMENT_S = 0.01


class SightLines:
    def __init__(self, world: World) -> None:
        self._world = world
        blank = (
            [p.blank for p in world.pole]
            + [b.blank for b in world.box]
            + [False] * len(world.walker)
        )
        self._is_blank = np.array([*(side in world.blank for side in get_args(Surface)), *blank])
        self._room_m = np.array(((0.0, world.size[0]), (0.0, world.size[1]), (-world.size[2], 0.0)))
        self._velocities_mps = np.zeros((len(self._is_blank), 2))

    def look(self, t_s: float, origin_m: Array, rays_world: Array) -> Array:
        """`rays_world` is bundles by rays by 3. Each bundle gives, over its textured rays: their
        share, the mean inverse distance, and the mean of that times the speed north and east.
        """
        solids = self._world.solids_at(t_s)
        if self._world.walker:
            later = self._world.solids_at(t_s + _MOMENT_S)
            self._velocities_mps[6:] = (later - solids)[:, :2] / _MOMENT_S
        seen, moves_mps = np.zeros((len(rays_world), 4)), self._velocities_mps
        _look(origin_m, rays_world, self._room_m, solids, self._is_blank, moves_mps, seen)
        return seen

    def distance_m(self, t_s: float, origin_m: Array, ray_world: Array) -> float:
        """To the first surface along a unit ray, textured or not."""
        seen, none_blank = np.zeros((1, 4)), np.zeros_like(self._is_blank)
        rays, solids = ray_world.reshape(1, 1, 3), self._world.solids_at(t_s)
        _look(origin_m, rays, self._room_m, solids, none_blank, self._velocities_mps, seen)
        return float(1.0 / seen[0, 1])


@helper()
def _slab(low: float, high: float, step: float) -> tuple[float, float]:
    """Where a ray from zero enters and leaves the span between two planes."""
    step = step if step != 0.0 else 1e-12
    return min(low / step, high / step), max(low / step, high / step)


@helper()
def _meet(origin_m: Array, ray: Array, solid: Array) -> float:
    north, east = solid[0] - origin_m[0], solid[1] - origin_m[1]
    if solid[4] > 0.0:
        level = ray[0] ** 2 + ray[1] ** 2 + 1e-18
        middle = (north * ray[0] + east * ray[1]) / level
        half2 = middle**2 - (north**2 + east**2 - solid[4] ** 2) / level
        if half2 < 0.0:
            return math.inf
        enters, leaves = middle - math.sqrt(half2), middle + math.sqrt(half2)
    else:
        a, b = _slab(north - solid[2], north + solid[2], ray[0])
        c, d = _slab(east - solid[3], east + solid[3], ray[1])
        enters, leaves = max(a, c), min(b, d)
    e, f = _slab(-solid[6] - origin_m[2], -solid[5] - origin_m[2], ray[2])
    enters, leaves = max(enters, e), min(leaves, f)
    return enters if 0.0 < enters <= leaves else math.inf


@kernel()
def _look(
    origin_m: Array,
    rays: Array,
    room_m: Array,
    solids: Array,
    is_blank: Array,
    moves_mps: Array,
    seen: Array,
) -> None:
    for bundle in range(len(rays)):
        for place in range(rays.shape[1]):
            ray = rays[bundle, place]
            range_m, met = math.inf, 0
            for axis in range(3):
                low_m, high_m = room_m[axis, 0] - origin_m[axis], room_m[axis, 1] - origin_m[axis]
                wall_m = _slab(low_m, high_m, ray[axis])[1]
                if wall_m < range_m:
                    range_m, met = wall_m, 2 * axis + int(ray[axis] >= 0.0)
            for index in range(len(solids)):
                solid_m = _meet(origin_m, ray, solids[index])
                if solid_m < range_m:
                    range_m, met = solid_m, 6 + index
            if not is_blank[met]:
                nearness = 1.0 / max(range_m, 0.01)
                seen[bundle, 0] += 1.0
                seen[bundle, 1] += nearness
                seen[bundle, 2] += nearness * moves_mps[met, 0]
                seen[bundle, 3] += nearness * moves_mps[met, 1]
        for column in range(1, 4):
            seen[bundle, column] /= max(seen[bundle, 0], 1.0)
        seen[bundle, 0] /= rays.shape[1]
