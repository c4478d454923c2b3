"""A Hokuyo URG-04LX fixed to the body, so that its plane tilts with the vehicle."""

import math
from typing import Any

import numpy as np

from onboard.common.config import Fraction, Latency, NonNegative, Positive, Rate
from onboard.common.kernels import kernel
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.samples import ScanSample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorConfig, SensorSetup

_STEP_RAD = math.tau / 1024
_BEARINGS_RAD = (np.arange(44, 726) - 384) * _STEP_RAD  # the scanner's own step numbers
_GRAZING_COSINE = math.cos(math.radians(80))  # flatter than this, a return fades


class LidarConfig(SensorConfig, kw_only=True):
    rate_hz: Rate = 10.0
    latency_s: Latency = 0.1  # a scan is sent when its turn is over
    range_m: Positive = 4.0
    noise_m: NonNegative = 0.01  # up to 1 m, and as much again for each metre beyond
    missing_returns: Fraction = 0.02


class Lidar(Sensor):
    Options = LidarConfig
    options: LidarConfig

    def __init__(self, setup: SensorSetup, options: Any) -> None:
        super().__init__(setup, options)
        self._random = np.random.default_rng(setup.random.getrandbits(64))
        self._beams = np.column_stack([np.cos(_BEARINGS_RAD), np.sin(_BEARINGS_RAD)])
        self._cast(Truth(0.0, rot.ZERO, rot.IDENTITY))  # compiled before the clock starts

    def measure(self, truth: Truth) -> tuple[ScanSample]:
        options, random = self.options, self._random
        ranges_m, cosines = self._cast(truth)
        is_hit = np.isfinite(ranges_m)
        noise_m = options.noise_m * np.clip(ranges_m, 1.0, options.range_m)
        ranges_m = np.round(ranges_m + noise_m * random.standard_normal(len(ranges_m)), 3)
        fading = np.where(is_hit, 1.0 - cosines / _GRAZING_COSINE, 0.0)
        ranges_m[ranges_m > options.range_m] = np.inf
        ranges_m[random.random(len(ranges_m)) < np.maximum(fading, options.missing_returns)] = (
            np.nan
        )
        return (ScanSample(truth.t_s, _BEARINGS_RAD[0], _STEP_RAD, ranges_m, options.range_m),)

    def _cast(self, truth: Truth) -> tuple[Array, Array]:
        world = self.setup.world
        up = np.array([1.0, 1.0, -1.0])
        rays = self._beams @ np.array(rot.to_matrix(truth.q_world_body))[:, :2].T * up
        origin_m, size_m = np.array(truth.position_world_m) * up, np.array(world.size, float)
        reach_m = self.options.range_m + 0.2
        ranges_m, cosines = np.full(len(rays), reach_m), np.ones(len(rays))
        inverse = 1.0 / np.where(np.abs(rays) < 1e-12, 1e-12, rays)
        solids = world.solids_at(truth.t_s)
        _cast(origin_m, rays, inverse, size_m, solids, reach_m, ranges_m, cosines)
        return np.where(ranges_m < reach_m, ranges_m, np.inf), cosines


@kernel()
def _cast(
    origin_m: Array,
    rays: Array,
    inverse: Array,
    size_m: Array,
    solids: Array,
    reach_m: float,
    ranges_m: Array,
    cosines: Array,
) -> None:
    """In north, east and up. Shortens each ray, and gives the cosine of its incidence."""
    for ray in range(len(rays)):
        for axis in range(3):
            wall_m = size_m[axis] if inverse[ray, axis] > 0 else 0.0
            length_m = (wall_m - origin_m[axis]) * inverse[ray, axis]
            if length_m < ranges_m[ray]:
                ranges_m[ray], cosines[ray] = max(length_m, 0.0), abs(rays[ray, axis])
    for index in range(len(solids)):
        solid = solids[index]
        north_m, east_m, radius_m = solid[0] - origin_m[0], solid[1] - origin_m[1], solid[4]
        half_north_m, half_east_m = solid[2] + radius_m, solid[3] + radius_m
        if max(abs(north_m) - half_north_m, abs(east_m) - half_east_m) > reach_m:
            continue
        low = (north_m - half_north_m, east_m - half_east_m, solid[5] - origin_m[2])
        high = (north_m + half_north_m, east_m + half_east_m, solid[6] - origin_m[2])
        bound_m = math.hypot(half_north_m, half_east_m)
        for ray in range(len(rays)):
            aside_m = rays[ray, 0] * east_m - rays[ray, 1] * north_m
            if abs(aside_m) > bound_m:
                continue
            enter_m, leave_m, cosine = 0.0, ranges_m[ray], 1.0
            if radius_m > 0.0:
                level = rays[ray, 0] ** 2 + rays[ray, 1] ** 2
                chord_m2 = radius_m**2 * level - aside_m**2
                if chord_m2 <= 0.0:
                    continue
                ahead_m, chord_m = (
                    rays[ray, 0] * north_m + rays[ray, 1] * east_m,
                    math.sqrt(chord_m2),
                )
                enter_m, cosine = max((ahead_m - chord_m) / level, 0.0), chord_m / radius_m
                leave_m = min(leave_m, (ahead_m + chord_m) / level)
            for axis in range(2 if radius_m > 0.0 else 0, 3):
                a, b = low[axis] * inverse[ray, axis], high[axis] * inverse[ray, axis]
                if min(a, b) > enter_m:
                    enter_m, cosine = min(a, b), abs(rays[ray, axis])
                leave_m = min(leave_m, max(a, b))
            if enter_m < leave_m:
                ranges_m[ray], cosines[ray] = enter_m, cosine


SENSOR = Lidar
