"""The kinds of order: how long each is repeated, and which others it ends."""

from enum import Enum, auto
from typing import NamedTuple

from gcs.firmware.steps import Step


class Kind(Enum):
    """In the order of sending."""

    STOP = auto()
    LAND = auto()
    DISARM = auto()
    MOVE = auto()
    ARM = auto()
    TAKEOFF = auto()
    OTHER = auto()
    HOUSEKEEPING = auto()  # the station's own requests, which leave no event


class Order(NamedTuple):
    """Its steps are sent one after another, each once the one before is confirmed."""

    kind: Kind
    steps: list[Step]


class Rules(NamedTuple):
    every_s: float
    for_s: float
    supersedes: frozenset[Kind] = frozenset()


STEERING = frozenset((Kind.LAND, Kind.MOVE, Kind.TAKEOFF))
RULES = {
    Kind.STOP: Rules(0.1, 30.0, frozenset(Kind) - {Kind.HOUSEKEEPING}),
    Kind.LAND: Rules(0.25, 15.0, STEERING | {Kind.ARM, Kind.OTHER}),
    Kind.DISARM: Rules(0.4, 6.0, frozenset((Kind.DISARM, Kind.ARM, Kind.TAKEOFF, Kind.OTHER))),
    Kind.MOVE: Rules(0.4, 6.0, STEERING),
    Kind.ARM: Rules(0.5, 5.0, frozenset((Kind.ARM, Kind.DISARM))),
    Kind.TAKEOFF: Rules(0.5, 6.0, STEERING | {Kind.DISARM}),
    Kind.OTHER: Rules(1.0, 6.0),
    Kind.HOUSEKEEPING: Rules(0.5, 3.0),
}
SAFE_KINDS = (Kind.STOP, Kind.LAND, Kind.DISARM)
URGENT_KINDS = (Kind.STOP, Kind.LAND)
