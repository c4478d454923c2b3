"""Items of MAVLink's mission protocol, and what our agent makes of them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from onboard.common.errors import MavdeckError
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.protocol.dialect import enum_label, mav
from onboard.protocol.framing import Message

MAX_ITEMS = 2000
FENCE_ON = "FENCE_ENABLE"
FENCE_SIDES = ("FENCE_SOUTH", "FENCE_NORTH", "FENCE_WEST", "FENCE_EAST", "FENCE_HEIGHT")

LOCAL, RELATIVE, NO_PLACE = (
    mav.MAV_FRAME_LOCAL_NED,
    mav.MAV_FRAME_GLOBAL_RELATIVE_ALT,
    mav.MAV_FRAME_MISSION,
)
ABOVE_SEA = (mav.MAV_FRAME_GLOBAL, mav.MAV_FRAME_GLOBAL_INT)
GLOBAL = (
    *ABOVE_SEA,
    RELATIVE,
    mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT,
    mav.MAV_FRAME_GLOBAL_TERRAIN_ALT,
    mav.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT,
)
WAYPOINT, TAKEOFF, LAND, RETURN = (
    mav.MAV_CMD_NAV_WAYPOINT,
    mav.MAV_CMD_NAV_TAKEOFF,
    mav.MAV_CMD_NAV_LAND,
    mav.MAV_CMD_NAV_RETURN_TO_LAUNCH,
)
LOITER, STAY = mav.MAV_CMD_NAV_LOITER_TIME, mav.MAV_CMD_NAV_LOITER_UNLIM
JUMP, SPEED, DELAY = mav.MAV_CMD_DO_JUMP, mav.MAV_CMD_DO_CHANGE_SPEED, mav.MAV_CMD_NAV_DELAY
FENCE_VERTEX = mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION
PLACED = (WAYPOINT, TAKEOFF, LAND, LOITER, STAY)

_NOT_GIVEN = 2**31 - 1
_SQUARE_M = 0.05  # how far a fence's corner may lie from a box's

Place = tuple[float | None, float | None, float | None]  # north, east, height; None for "as it is"


class Item(NamedTuple):
    """x and y are degrees or metres, by the frame. A jump's target counts from 0."""

    command: int
    frame: int = NO_PLACE
    params: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    continues: bool = True

    @property
    def name(self) -> str:
        label = enum_label("MAV_CMD", self.command)
        return f"command {label}" if label.isdigit() else label.removeprefix("NAV_")

    def with_param(self, number: int, value: float) -> "Item":
        """Numbered from 1, as MAVLink does."""
        return self._replace(params=(*self.params[: number - 1], value, *self.params[number:]))

    def place(self, origin: Origin | None) -> Place:
        """On the globe, zeros mean "as it is", as they do to ArduPilot."""
        x, y, z = (value if math.isfinite(value) else None for value in (self.x, self.y, self.z))
        if self.frame == LOCAL:
            height_m = None if z is None else -z
            return (None, None, height_m) if x is None or y is None else (x, y, height_m)
        if self.frame not in GLOBAL:
            raise MavdeckError(
                f"its frame, {enum_label('MAV_FRAME', self.frame)}, is not supported"
            )
        is_above_sea = bool(z) and self.frame in ABOVE_SEA
        if origin is None and (x or y or is_above_sea):
            raise MavdeckError("it lies on the globe, so the origin must be set first")
        height_m = z - origin.altitude_m if z and origin and is_above_sea else z or None
        if origin is None or x is None or y is None or x == y == 0:
            return None, None, height_m
        return *origin.to_local(x, y), height_m


def local_item(command: int, north_m: float, east_m: float, height_m: float) -> Item:
    return Item(command, LOCAL, (0.0, 0.0, 0.0, math.nan), north_m, east_m, -height_m)


def _per_unit(frame: int) -> float:
    return 1e7 if frame in GLOBAL else 1.0 if frame == NO_PLACE else 1e4


def item_fields(item: Item) -> dict[str, Any]:
    """For MISSION_ITEM_INT."""
    x, y = (value * _per_unit(item.frame) for value in (item.x, item.y))
    if any(abs(value) >= _NOT_GIVEN for value in (x, y)):
        raise MavdeckError("its position is out of range")
    if any(abs(value) > 3e38 for value in (*item.params, item.z)):
        raise MavdeckError("a parameter is out of range")
    return {
        "command": item.command,
        "frame": item.frame,
        **{f"param{number}": value for number, value in enumerate(item.params, 1)},
        "x": _NOT_GIVEN if math.isnan(x) else round(x),
        "y": _NOT_GIVEN if math.isnan(y) else round(y),
        "z": item.z,
        "autocontinue": int(item.continues),
    }


def item_from(message: Message) -> Item:
    """From MISSION_ITEM_INT, or the older MISSION_ITEM."""
    frame, x, y = message["frame"], message["x"], message["y"]
    if message.name == "MISSION_ITEM_INT":
        x, y = (math.nan if value == _NOT_GIVEN else value / _per_unit(frame) for value in (x, y))
    params = tuple(message[f"param{number}"] for number in range(1, 5))
    return Item(
        message["command"], frame, params, x, y, message["z"], bool(message["autocontinue"])
    )


def about(index: int, item: Item, problem: object) -> str:
    """People count items from 1."""
    return f"item {index + 1} ({item.name}): {problem}"


def check_jump(item: Item, count: int) -> None:
    if item.command == JUMP and item.params[0] not in range(count):
        raise MavdeckError("it jumps to an item that is not there")


def check_for_agent(item: Item, count: int, origin: Origin | None) -> None:
    """Raises with the reason why our agent cannot fly an item of a mission of `count`."""
    if item.command not in (*PLACED, RETURN, JUMP, SPEED, DELAY):
        raise MavdeckError("the agent has no such command")
    if not item.continues:
        raise MavdeckError("the agent does not pause at an item")
    check_jump(item, count)
    first, second, *_ = item.params
    if item.command in PLACED:
        item.place(origin)
    if item.command in (WAYPOINT, LOITER, DELAY) and (first < 0 or math.isinf(first)):
        raise MavdeckError("its time must be 0 s or more")
    if item.command == JUMP and not (math.isfinite(second) and second >= -1):
        raise MavdeckError("it must repeat 0 times or more, or -1 for ever")
    if item.command == SPEED and first > mav.SPEED_TYPE_GROUNDSPEED:
        raise MavdeckError("only the horizontal speed can be changed")


def fence_items(box: Box) -> list[Item]:
    """A polygon, whose corners carry the height."""
    params = (4.0, 0.0, 0.0, 0.0)
    return [Item(FENCE_VERTEX, LOCAL, params, *corner, -box.height_m) for corner in box.corners()]


def fence_from(items: Sequence[Item], origin: Origin | None, usual_height_m: float) -> Box | None:
    """None unless the items are one polygon to stay in, with four sides along north and east."""
    if len(items) != 4 or any(item.command != FENCE_VERTEX for item in items):
        return None
    places = [item.place(origin) for item in items]
    corners = [(north, east) for north, east, _ in places if north is not None and east is not None]
    if len(corners) != 4:
        return None
    norths, easts = zip(*corners, strict=True)
    height_m = (places[0][2] if items[0].frame == LOCAL else None) or usual_height_m
    sides_m = (min(norths), max(norths), min(easts), max(easts), height_m)
    box = Box(*(round(side_m, 3) for side_m in sides_m))
    is_square = all(min(math.dist(a, b) for b in corners) < _SQUARE_M for a in box.corners())
    return box if is_square and not box.is_empty else None


def origin_fields(origin: Origin) -> dict[str, int]:
    """For GPS_GLOBAL_ORIGIN and SET_GPS_GLOBAL_ORIGIN."""
    return {
        "latitude": round(origin.latitude_deg * 1e7),
        "longitude": round(origin.longitude_deg * 1e7),
        "altitude": round(origin.altitude_m * 1e3),
    }


def origin_from(message: Message) -> Origin:
    return Origin(message["latitude"] / 1e7, message["longitude"] / 1e7, message["altitude"] / 1e3)
