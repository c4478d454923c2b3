"""A mission, and what stands in the way of giving it to a vehicle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gcs.firmware import Firmware, firmware_of
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.protocol import missions
from onboard.protocol.missions import Item
from onboard.protocol.modes import Autopilot

USUAL_FENCE_HEIGHT_M = 2.5
SOME_ORIGIN = Origin(52.0722, -0.6283, 0.0)  # indoors, any place will do

_ON_THE_GLOBE = (*missions.PLACED, *range(5000, 5005), 5100)  # with fences and rally points


@dataclass(frozen=True)
class Mission:
    """Home is not among the items, though ArduPilot and `.waypoints` files keep it as item 0."""

    items: tuple[Item, ...] = ()
    home: Origin | None = None
    fence: Box | None = None
    other_fences: tuple[Item, ...] = ()  # polygons and circles
    rally_points: tuple[Item, ...] = ()


class Recipient(NamedTuple):
    """The vehicle that a mission is meant for."""

    autopilot: Autopilot
    origin: Origin | None
    parameters: Mapping[str, float]

    @property
    def firmware(self) -> Firmware:
        return firmware_of(self.autopilot)


def parse_origin(text: str) -> Origin:
    """Latitude, longitude and perhaps altitude. With no text, `SOME_ORIGIN`."""
    words = [word.rstrip(",") for word in text.replace(";", " ").split()]
    if len(words) == 1 and "." in text:
        words = words[0].split(",")
    if not words:
        return SOME_ORIGIN
    if len(words) not in (2, 3):
        raise MavdeckError("an origin is a latitude, a longitude and perhaps an altitude")
    return Origin(*map(parse_number, [*words, "0"][:3]))


def checked(item: Item) -> Item:
    """An item from a file, if it could be sent."""
    missions.item_fields(item)
    has_place = item.frame in missions.GLOBAL and item.command in _ON_THE_GLOBE
    if has_place and (abs(item.x) > 90 or abs(item.y) > 180):
        raise MavdeckError(f"{item.x:g}, {item.y:g} is not a latitude and a longitude")
    return item


def shifted_jumps(items: list[Item], by: int) -> list[Item]:
    return [i.with_param(1, i.params[0] + by) if i.command == missions.JUMP else i for i in items]


def with_home(mission: Mission, home: Origin | None) -> list[Item]:
    first = Item(missions.WAYPOINT, missions.ABOVE_SEA[0], (0.0,) * 4, *(home or (0.0, 0.0, 0.0)))
    return [first, *shifted_jumps(list(mission.items), 1)]


def without_home(items: list[Item]) -> Mission:
    if not items:
        return Mission()
    home = Origin(items[0].x, items[0].y, items[0].z)
    return Mission(tuple(shifted_jumps(items[1:], -1)), home if home.is_valid else None)


def split_fence(
    items: list[Item], origin: Origin | None, height_m: float = USUAL_FENCE_HEIGHT_M
) -> tuple[Box | None, tuple[Item, ...]]:
    """The box, if the items begin with one, and the other shapes."""
    try:
        is_four = bool(items) and items[0].params[0] == 4
        box = missions.fence_from(items[:4], origin, height_m) if is_four else None
    except MavdeckError:
        box = None
    return box, tuple(items[4:] if box else items)


def fence_items(mission: Mission) -> list[Item]:
    return [*(missions.fence_items(mission.fence) if mission.fence else ()), *mission.other_fences]


def spelt_for(item: Item, recipient: Recipient) -> Item:
    return recipient.firmware.spell_item(item, recipient.origin)


def item_problem(mission: Mission, index: int, recipient: Recipient) -> str | None:
    """As far as the station can tell. The vehicle has the last word."""
    item, count = mission.items[index], len(mission.items)
    try:
        missions.check_jump(item, count)
        missions.item_fields(spelt_for(item, recipient))
        recipient.firmware.check_item(
            item, count, recipient.origin, mission.fence, recipient.parameters
        )
    except MavdeckError as error:
        return str(error)
    return None


def problems(mission: Mission, recipient: Recipient) -> list[str]:
    """All that stands in the way of an upload."""
    found = [
        missions.about(index, item, problem)
        for index, item in enumerate(mission.items)
        if (problem := item_problem(mission, index, recipient))
    ]
    return found + recipient.firmware.list_problems(mission.other_fences, mission.rally_points)
