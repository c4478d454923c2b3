"""The mission being edited, in a table or on the map."""

import math
from collections.abc import Sequence
from dataclasses import replace

from gcs.missions.mission import USUAL_FENCE_HEIGHT_M, Mission
from onboard.common.errors import MavdeckError
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.protocol import missions
from onboard.protocol.dialect import mav
from onboard.protocol.missions import Item, Place

USUAL_HEIGHT_M = 1.2
NEW_ITEMS = {
    "Take-off": missions.local_item(missions.TAKEOFF, math.nan, math.nan, USUAL_HEIGHT_M),
    "Land": missions.local_item(missions.LAND, math.nan, math.nan, 0.0),
    "Return and land": Item(missions.RETURN),
    "Repeat from item 1": Item(missions.JUMP, params=(0.0, 1.0, 0.0, 0.0)),
    "Speed": Item(missions.SPEED, params=(1.0, 0.3, -1.0, 0.0)),
}

_ALSO_PLACED = (
    mav.MAV_CMD_NAV_LOITER_TURNS,
    mav.MAV_CMD_NAV_LOITER_TO_ALT,
    mav.MAV_CMD_NAV_SPLINE_WAYPOINT,
)
_UNDO_STEPS = 200
_LEAST_SIDE_M = 0.5


class Draft:
    def __init__(self) -> None:
        self.mission = Mission()
        self.origin: Origin | None = None  # the vehicle's
        self.selected: int | None = None
        self._history: list[Mission] = []

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def set(self, mission: Mission, continued: bool = False) -> None:
        """A change that is `continued`, as in a drag, is undone along with the one before it."""
        if not continued:
            self._history = [*self._history[-_UNDO_STEPS:], self.mission]
        self.mission = mission
        if self.selected is not None and self.selected >= len(mission.items):
            self.selected = None

    def undo(self) -> None:
        if self._history:
            self.set(self._history.pop(), continued=True)

    def place(self, index: int) -> Place:
        """Items on the globe are shown about the vehicle's origin or, lacking that, their home."""
        item = self.mission.items[index]
        has_place = item.command in missions.PLACED or item.command in _ALSO_PLACED
        try:
            return item.place(self.origin or self.mission.home) if has_place else (None, None, None)
        except MavdeckError:
            return None, None, None

    def points_m(self) -> dict[int, tuple[float, float, float]]:
        """North, east and down of each item that has a place, by its index."""
        points, height_m = {}, 0.0
        for index, item in enumerate(self.mission.items):
            north_m, east_m, own_height_m = self.place(index)
            if own_height_m is not None and item.command != missions.LAND:
                height_m = own_height_m
            if north_m is not None and east_m is not None:
                points[index] = (north_m, east_m, -height_m)
        return points

    def add_waypoint(self, north_m: float, east_m: float) -> None:
        """At the height of the one before. It goes ahead of a landing that ends the mission."""
        items, index = self.mission.items, self._insertion()
        if index == len(items) > 0 and items[-1].command in (missions.LAND, missions.RETURN):
            index -= 1
        height_m = next(
            filter(None, (self.place(i)[2] for i in reversed(range(index)))), USUAL_HEIGHT_M
        )
        where_m = (round(north_m, 2), round(east_m, 2), height_m)
        self._insert(index, missions.local_item(missions.WAYPOINT, *where_m))

    def add(self, item: Item) -> None:
        """After the selected item, or else at the end; a first take-off goes to the start."""
        commands = [each.command for each in self.mission.items]
        is_first = item.command == missions.TAKEOFF and missions.TAKEOFF not in commands
        self._insert(0 if is_first else self._insertion(), item)

    def change(self, index: int, item: Item, continued: bool = False) -> None:
        missions.item_fields(item)  # in range
        items = self.mission.items
        self.set(
            replace(self.mission, items=(*items[:index], item, *items[index + 1 :])), continued
        )

    def move(self, index: int, place: Place, continued: bool = False) -> None:
        """An item on the globe stays on the globe."""
        item, origin = self.mission.items[index], self.origin or self.mission.home
        north_m, east_m, height_m = place
        if (north_m is None) != (east_m is None):
            north_m, east_m = north_m or 0.0, east_m or 0.0
        if item.frame in missions.GLOBAL and origin:
            x, y = (
                (0.0, 0.0)
                if north_m is None or east_m is None
                else origin.to_global(north_m, east_m)
            )
            floor_m = origin.altitude_m if height_m and item.frame in missions.ABOVE_SEA else 0.0
            item = item._replace(x=x, y=y, z=floor_m + (height_m or 0.0))
        else:
            x, y, up = (
                math.nan if value is None else value for value in (north_m, east_m, height_m)
            )
            item = item._replace(frame=missions.LOCAL, x=x, y=y, z=-up)
        self.change(index, item, continued)

    def remove(self, index: int) -> None:
        self._arrange([i for i in range(len(self.mission.items)) if i != index])

    def shift(self, index: int, by: int) -> None:
        order: list[int | Item] = list(range(len(self.mission.items)))
        if 0 <= index + by < len(order):
            order.insert(index + by, order.pop(index))
            self._arrange(order)
            self.selected = index + by

    def set_fence(self, box: Box | None, continued: bool = False) -> None:
        if (
            box
            and min(box.north_m - box.south_m, box.east_m - box.west_m, box.height_m)
            < _LEAST_SIDE_M
        ):
            raise MavdeckError(f"a fence must be at least {_LEAST_SIDE_M:g} m each way")
        self.set(replace(self.mission, fence=box), continued)

    def fence_between(self, a_m: tuple[float, float], b_m: tuple[float, float]) -> Box:
        (south, north), (west, east) = (
            sorted((round(a, 2), round(b, 2))) for a, b in zip(a_m, b_m, strict=True)
        )
        fence = self.mission.fence
        return Box(south, north, west, east, fence.height_m if fence else USUAL_FENCE_HEIGHT_M)

    def _insertion(self) -> int:
        return len(self.mission.items) if self.selected is None else self.selected + 1

    def _insert(self, index: int, item: Item) -> None:
        count = len(self.mission.items)
        if count >= missions.MAX_ITEMS:
            raise MavdeckError(f"a mission holds up to {missions.MAX_ITEMS} items")
        self._arrange([*range(index), item, *range(index, count)])
        self.selected = index

    def _arrange(self, order: Sequence[int | Item]) -> None:
        """Old items by their index, and new ones. Jumps follow their targets, or lose them."""
        moved = {float(old): new for new, old in enumerate(order) if isinstance(old, int)}
        items = (self.mission.items[entry] if isinstance(entry, int) else entry for entry in order)
        followed = (
            item.with_param(1, moved.get(item.params[0], -1))
            if item.command == missions.JUMP
            else item
            for item in items
        )
        self.set(replace(self.mission, items=tuple(followed)))
