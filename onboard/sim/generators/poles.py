"""The room of Tijmons et al.: poles at random places, and a start that faces free space."""

import cmath
import math
import random
from typing import Annotated

import msgspec

from onboard.common.config import Config, Positive
from onboard.common.errors import MavdeckError
from onboard.sim.world import Pole, Side, Start, Surface, World

Count = Annotated[int, msgspec.Meta(ge=0, le=500)]

_WALLS: list[Surface] = ["north", "east", "south", "west"]
_ROOM_TRIES, _START_TRIES = 20, 2000


class Options(Config):
    size: tuple[Side, Side, Side] = (6.0, 6.0, 3.0)
    long_poles: Count = 5
    low_poles: Count = 0  # standing on the floor
    high_poles: Count = 0  # hanging from the ceiling
    radius: Positive = 0.2
    short_length: Positive = 1.3
    white_walls: Annotated[int, msgspec.Meta(ge=0, le=4)] = 0
    white_poles: bool = False
    # Free at the start: a circle round the vehicle, one ahead and to the right, and all between.
    # The defaults hold the paper's droplet.
    free_start: Positive = 0.3
    free_centre: tuple[float, float] = (1.45, 0.27)
    free_radius: Positive = 0.73


def generate(options: Options, rng: random.Random) -> World:
    north_m, east_m, height_m = options.size
    if min(north_m, east_m) <= 2 * options.radius or options.short_length >= height_m:
        raise MavdeckError("the poles do not fit in the room")
    spans = [(0.0, math.inf)] * options.long_poles
    spans += [(0.0, options.short_length)] * options.low_poles
    spans += [(height_m - options.short_length, math.inf)] * options.high_poles
    for _ in range(_ROOM_TRIES):
        places = [_place(options, options.radius, rng) for _ in spans]
        if start := _find_start(options, places, rng):
            poles = [
                Pole(place.real, place.imag, options.radius, *span, options.white_poles)
                for place, span in zip(places, spans, strict=True)
            ]
            blank, seed = _WALLS[: options.white_walls], rng.getrandbits(31)
            return World(options.size, start, pole=poles, blank=blank, texture_seed=seed)
    raise MavdeckError("the room is too crowded for a free start")


def _place(options: Options, inset_m: float, rng: random.Random) -> complex:
    return complex(*(rng.uniform(inset_m, side_m - inset_m) for side_m in options.size[:2]))


def _find_start(options: Options, poles: list[complex], rng: random.Random) -> Start | None:
    def clearance_m(p: complex) -> float:
        walls_m = min(p.real, p.imag, options.size[0] - p.real, options.size[1] - p.imag)
        return min([walls_m, *(abs(p - pole) - options.radius for pole in poles)])

    widening_m = options.free_radius - options.free_start
    for _ in range(_START_TRIES):
        start, heading_rad = _place(options, 0.0, rng), rng.uniform(-math.pi, math.pi)
        ahead = complex(*options.free_centre) * cmath.rect(1.0, heading_rad)
        if all(
            clearance_m(start + share * ahead) > options.free_start + share * widening_m
            for share in (1.0, 0.8, 0.6, 0.4, 0.2, 0.0)
        ):
            return Start(start.real, start.imag, math.degrees(heading_rad))
    return None
