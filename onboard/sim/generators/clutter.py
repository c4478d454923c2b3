"""An office full of furniture, with free air about the start in its middle."""

import math
import random
from typing import Annotated

import msgspec

from onboard.common.config import Config
from onboard.sim.world import Pole, SolidBox, Start, World


class Options(Config):
    objects: Annotated[int, msgspec.Meta(ge=0, le=500)] = 30
    free_m: Annotated[float, msgspec.Meta(ge=0.3, le=2)] = 1.1  # about the start


def generate(options: Options, rng: random.Random) -> World:
    size = (rng.uniform(7, 9), rng.uniform(6, 8), 3.0)
    start = Start(round(size[0] / 2, 1), round(size[1] / 2, 1))
    poles: list[Pole] = []
    boxes: list[SolidBox] = []
    while len(poles) + len(boxes) < options.objects:
        north, east = rng.uniform(0, size[0]), rng.uniform(0, size[1])
        long_m, wide_m = rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.6)
        distance_m = math.dist((north, east), (start.north, start.east))
        if distance_m - math.hypot(long_m, wide_m) < options.free_m:
            continue
        if rng.random() < 0.3:
            poles.append(Pole(north, east, wide_m / 4))
        else:
            bottom = rng.choice((0.0, 0.0, 0.0, rng.uniform(1.2, 2.4)))  # or a shelf, or a lamp
            sides = (north - long_m, north + long_m), (east - wide_m, east + wide_m)
            boxes.append(SolidBox(*sides, bottom, bottom + rng.uniform(0.4, 1.9)))
    return World(size, start, pole=poles, box=boxes, texture_seed=rng.getrandbits(30))
