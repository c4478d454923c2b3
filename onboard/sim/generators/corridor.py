"""A corridor to the north that steps between two widths, with a shifting centre line."""

import random
from typing import Annotated

import msgspec

from onboard.common.config import Config, Positive
from onboard.common.errors import MavdeckError
from onboard.sim.world import Place, SolidBox, Start, World

_ENDS_M = (1.0, 1.5)  # behind the start, and beyond the goal
_HEIGHT_M = 2.6
_WANDER_M = 0.8  # the wide parts' centres stay this near to the room's


class Options(Config):
    length_m: Annotated[float, msgspec.Meta(ge=3, le=150)] = 25.0
    wide_m: Annotated[float, msgspec.Meta(gt=0, le=100)] = 2.0
    narrow_m: Positive = 1.0
    wide_lengths_m: tuple[Positive, Positive] = (3.5, 6.0)
    narrow_lengths_m: tuple[Positive, Positive] = (2.0, 4.0)


def generate(options: Options, rng: random.Random) -> World:
    """A narrow part lies anywhere across the wide parts at its two ends."""
    if options.narrow_m > options.wide_m or min(options.wide_lengths_m) < 0.5:
        raise MavdeckError("a corridor's wide parts must be the wider, and at least 0.5 m long")
    size = (options.length_m + sum(_ENDS_M), options.wide_m + 2 * _WANDER_M + 0.2, _HEIGHT_M)
    middle_m, play_m = size[1] / 2, (options.wide_m - options.narrow_m) / 2
    start = Start(_ENDS_M[0], middle_m + rng.uniform(-play_m, play_m))
    boxes: list[SolidBox] = []
    from_m, centre_m, is_wide, goal = 0.0, middle_m, True, None
    while from_m < size[0]:
        lengths_m = options.wide_lengths_m if is_wide else options.narrow_lengths_m
        to_m = max(from_m, _ENDS_M[0]) + rng.uniform(*lengths_m)
        to_m = size[0] if to_m > size[0] - _ENDS_M[1] - 1.0 else to_m
        half_m = (options.wide_m if is_wide else options.narrow_m) / 2
        boxes.append(SolidBox((from_m, to_m), (0.0, centre_m - half_m)))
        boxes.append(SolidBox((from_m, to_m), (centre_m + half_m, size[1])))
        goal = Place(size[0] - _ENDS_M[1], centre_m)
        shifted_m = centre_m + rng.uniform(-play_m, play_m)
        centre_m = min(max(shifted_m, middle_m - _WANDER_M), middle_m + _WANDER_M)
        from_m, is_wide = to_m, not is_wide
    return World(size, start, goal, box=boxes, texture_seed=rng.getrandbits(30))
