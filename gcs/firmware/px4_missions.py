"""A mission's items, rewritten one for one so that PX4 flies them as meant in a small room.

With its defaults PX4 turns for the next item 2 m before a waypoint, and 0.8 m below a take-off's
height. Only a plain waypoint can carry a radius and a wait of its own, so items become those.
"""

import math

from gcs.firmware.generic import has_place
from onboard.common.errors import MavdeckError
from onboard.geometry.globe import Origin
from onboard.protocol import missions
from onboard.protocol.missions import Item

_ARRIVAL_M = 0.25
# Outside the radius and off course, PX4 aims 5 m along the leg. On a steep one that is the ceiling:
# it was seen to climb to 4.6 m for 1 m. So there the radius is wide, and a wait lets it arrive.
_WIDE_M, _SHORT_M, _STEEP = 2.0, 0.5, 0.5
_WAIT_S = 4.0
_TAKEOFF_WAIT_S = 4.125  # by this odd number a download knows a take-off again


def flyable(items: list[Item], here: Origin | None) -> list[Item]:
    """The items lie on the globe. `here` is where the vehicle is."""
    items = _placed(items, here)
    before: dict[int, list[Item]] = {}  # the items from which each can be reached
    placed = [at for at, item in enumerate(items) if item.command in missions.PLACED]
    last: Item | None = None
    for at, item in enumerate(items):
        if last and item.command in (*missions.PLACED, missions.JUMP):
            first = item.params[0] if item.command == missions.JUMP else at
            to = at if first == at else next((each for each in placed if each >= first), -1)
            before.setdefault(to, []).append(last)
        last = item if item.command in missions.PLACED else last
    return [
        _exact(item, at in placed[:1] or any(_is_steep(each, item) for each in before.get(at, ())))
        for at, item in enumerate(items)
    ]


def as_meant(item: Item) -> Item:
    if item.command == missions.WAYPOINT and item.params[0] == _TAKEOFF_WAIT_S:
        return item._replace(command=missions.TAKEOFF, params=(0.0, 0.0, *item.params[2:]))
    return item


def _placed(items: list[Item], here: Origin | None) -> list[Item]:
    """PX4 knows no "as it is": it sets off for latitude 0, or flies at height 0."""
    place, level, whole = here[:2] if here else None, None, []
    for at, item in enumerate(items):
        if item.command in missions.PLACED:
            place = (item.x, item.y) if has_place(item) else place
            level = item if abs(item.z) > 0 and item.command != missions.LAND else level
            high_as = item if item.command == missions.LAND else level
            if place is None or high_as is None:
                lacking = "a place, or the vehicle's position" if place is None else "a height"
                raise MavdeckError(missions.about(at, item, f"PX4 needs {lacking}"))
            item = item._replace(x=place[0], y=place[1], frame=high_as.frame, z=high_as.z)
        whole.append(item)
    return whole


def _is_steep(start: Item, end: Item) -> bool:
    level_m = math.hypot(*Origin(start.x, start.y, 0.0).to_local(end.x, end.y))
    return not level_m >= max(_SHORT_M, abs(end.z - start.z) / _STEEP)


def _exact(item: Item, is_steep: bool) -> Item:
    if item.command not in (missions.TAKEOFF, missions.WAYPOINT, missions.LOITER):
        return item
    wait_s, radius_m, _, yaw_deg = item.params
    if item.command == missions.LOITER:
        radius_m, yaw_deg = 0.0, math.nan
    radius_m = radius_m if radius_m > 0 else _ARRIVAL_M
    if item.command == missions.TAKEOFF:
        wait_s, radius_m = _TAKEOFF_WAIT_S, _WIDE_M
    elif is_steep:
        wait_s, radius_m = max(_WAIT_S, wait_s), max(_WIDE_M, radius_m)
    return item._replace(command=missions.WAYPOINT, params=(wait_s, radius_m, 0.0, yaw_deg))
