"""The kinds of order: how long each is repeated, and which others it ends."""

from enum import Enum, auto
from typing import NamedTuple

from gcs.firmware.steps import OrderStep


class OrderKind(Enum):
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

    kind: OrderKind
    steps: list[OrderStep]


class Rules(NamedTuple):
    every_s: float
    for_s: float
    supersedes: frozenset[OrderKind] = frozenset()


STEERING = frozenset((OrderKind.LAND, OrderKind.MOVE, OrderKind.TAKEOFF))
RULES = {
    OrderKind.STOP: Rules(0.1, 30.0, frozenset(OrderKind) - {OrderKind.HOUSEKEEPING}),
    OrderKind.LAND: Rules(0.25, 15.0, STEERING | {OrderKind.ARM, OrderKind.OTHER}),
    OrderKind.DISARM: Rules(
        0.4, 6.0, frozenset((OrderKind.DISARM, OrderKind.ARM, OrderKind.TAKEOFF, OrderKind.OTHER))
    ),
    OrderKind.MOVE: Rules(0.4, 6.0, STEERING),
    OrderKind.ARM: Rules(0.5, 5.0, frozenset((OrderKind.ARM, OrderKind.DISARM))),
    OrderKind.TAKEOFF: Rules(0.5, 6.0, STEERING | {OrderKind.DISARM}),
    OrderKind.OTHER: Rules(1.0, 6.0),
    OrderKind.HOUSEKEEPING: Rules(0.5, 3.0),
}
SAFE_KINDS = (OrderKind.STOP, OrderKind.LAND, OrderKind.DISARM)
URGENT_KINDS = (OrderKind.STOP, OrderKind.LAND)
