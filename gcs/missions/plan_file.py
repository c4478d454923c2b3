"""`.plan`: QGroundControl's JSON missions, with their fences and rally points."""

import json
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import msgspec

from gcs.missions.mission import SOME_ORIGIN, USUAL_FENCE_HEIGHT_M, Mission, split_fence
from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.geometry.globe import Origin
from onboard.protocol import missions
from onboard.protocol.dialect import mav
from onboard.protocol.missions import Item

_POLYGONS = {True: missions.FENCE_VERTEX, False: mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION}
_CIRCLES = {
    True: mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION,
    False: mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION,
}
_Point = tuple[float, float]


class _Json(msgspec.Struct, rename="camel"):
    """Keys that only QGroundControl's editor needs are passed over."""


class _Simple(_Json):
    command: Annotated[int, msgspec.Meta(ge=0, le=0xFFFF)]
    frame: Annotated[int, msgspec.Meta(ge=0, le=0xFF)]
    params: list[float | None]
    coordinate: list[float | None] = []  # older files keep the last three here
    auto_continue: bool = True
    do_jump_id: int | None = None


class _Mission(_Json):
    items: list[dict[str, Any]]
    planned_home_position: tuple[float | None, float | None, float | None] | None = None
    version: int = 2


class _Polygon(_Json):
    polygon: Annotated[list[_Point], msgspec.Meta(min_length=3)]
    inclusion: bool = True


class _Disc(_Json):
    center: _Point
    radius: float


class _Circle(_Json):
    circle: _Disc
    inclusion: bool = True


class _Fences(_Json):
    polygons: list[_Polygon] = []
    circles: list[_Circle] = []
    polygon: list[_Point] = []  # version 1
    version: int = 2


class _Rally(_Json):
    points: list[tuple[float, float, float]] = []
    version: int = 2


class _Ours(_Json):
    version: int = 1
    fence_height_m: float = USUAL_FENCE_HEIGHT_M


class _Plan(_Json):
    file_type: Literal["Plan"]
    mission: _Mission
    geo_fence: _Fences = msgspec.field(default_factory=_Fences)
    rally_points: _Rally = msgspec.field(default_factory=_Rally)
    mavdeck: _Ours = msgspec.field(default_factory=_Ours)


def parse(text: str) -> Mission:
    try:
        content = json.loads(text)
        require_version("the plan", content.get("version", 1), 1)
        plan = msgspec.convert(content, _Plan)
        for part in ("mission", "geo_fence", "rally_points", "mavdeck"):
            require_version(
                f"its {part}", getattr(plan, part).version, 1 if part == "mavdeck" else 2
            )
        simple = list(_flattened(plan.mission.items))
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise MavdeckError(f"it is not a usable plan: {error}") from error
    if len(simple) > missions.MAX_ITEMS:
        raise MavdeckError(f"it has over {missions.MAX_ITEMS} items")
    indices = {float(entry.do_jump_id or index + 1): index for index, entry in enumerate(simple)}
    items = tuple(_item(index, entry, indices) for index, entry in enumerate(simple))
    latitude, longitude, altitude_m = plan.mission.planned_home_position or (None, None, None)
    place = Origin(*(math.nan if x is None else x for x in (latitude, longitude, altitude_m or 0)))
    home = place if place.is_valid else None
    fences = split_fence(list(_fence_items(plan.geo_fence)), home, plan.mavdeck.fence_height_m)
    rally = (
        Item(mav.MAV_CMD_NAV_RALLY_POINT, missions.RELATIVE, (0.0,) * 4, *point)
        for point in plan.rally_points.points
    )
    return Mission(items, home, *fences, tuple(rally))


def _flattened(entries: list[dict[str, Any]]) -> Iterator[_Simple]:
    """A survey or a corridor scan carries its waypoints with it."""
    for number, entry in enumerate(entries, 1):
        pattern = entry.get("TransectStyleComplexItem")
        if entry.get("type") != "ComplexItem":
            yield msgspec.convert(entry, _Simple)
        elif isinstance(pattern, dict) and pattern.get("Items"):
            yield from msgspec.convert(pattern["Items"], list[_Simple])
        else:
            kind = entry.get("complexItemType", "pattern")
            raise MavdeckError(
                f"item {number} ({kind}) holds no waypoints: only QGroundControl can work them out"
            )


def _item(index: int, entry: _Simple, indices: dict[float, int]) -> Item:
    values = [math.nan if value is None else value for value in entry.params + entry.coordinate]
    if len(values) != 7:
        raise MavdeckError(f"item {index + 1} has {len(values)} parameters, not 7")
    *params, x, y, z = values
    item = Item(entry.command, entry.frame, tuple(params), x, y, z, entry.auto_continue)
    try:
        missions.item_fields(item)
    except MavdeckError as error:
        raise MavdeckError(missions.about(index, item, error)) from error
    return item.with_param(1, indices.get(params[0], -1)) if item.command == missions.JUMP else item


def _fence_items(fences: _Fences) -> Iterator[Item]:
    frame = missions.ABOVE_SEA[0]
    for shape in fences.polygons + ([_Polygon(fences.polygon)] if fences.polygon else []):
        params = (float(len(shape.polygon)), 0.0, 0.0, 0.0)
        yield from (Item(_POLYGONS[shape.inclusion], frame, params, *at) for at in shape.polygon)
    for each in fences.circles:
        params = (each.circle.radius, 0.0, 0.0, 0.0)
        yield Item(_CIRCLES[each.inclusion], frame, params, *each.circle.center)


def render(mission: Mission) -> str:
    home = mission.home or SOME_ORIGIN
    content = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "Mavdeck",
        "mission": {
            "version": 2,
            "firmwareType": mav.MAV_AUTOPILOT_GENERIC,
            "vehicleType": mav.MAV_TYPE_QUADROTOR,
            "plannedHomePosition": home,
            "items": [_entry(index, item) for index, item in enumerate(mission.items)],
        },
        "geoFence": _fence_entry(mission, home),
        "rallyPoints": {"version": 2, "points": [(i.x, i.y, i.z) for i in mission.rally_points]},
    }
    if mission.fence:
        content["mavdeck"] = {"version": 1, "fenceHeightM": mission.fence.height_m}
    return msgspec.json.format(msgspec.json.encode(content)).decode() + "\n"  # NaN becomes null


def _entry(index: int, item: Item) -> dict[str, Any]:
    if item.command == missions.JUMP:
        item = item.with_param(1, item.params[0] + 1)
    return {
        "type": "SimpleItem",
        "doJumpId": index + 1,
        "command": item.command,
        "frame": item.frame,
        "params": [*item.params, item.x, item.y, item.z],
        "autoContinue": item.continues,
    }


def _fence_entry(mission: Mission, home: Origin) -> dict[str, Any]:
    polygons: list[dict[str, Any]] = []
    circles = []
    if mission.fence:
        corners = [home.to_global(*corner) for corner in mission.fence.corners()]
        polygons.append({"version": 1, "inclusion": True, "polygon": corners})
    corners = []
    for item in mission.other_fences:
        shape = {"version": 1, "inclusion": item.command in (_POLYGONS[True], _CIRCLES[True])}
        if item.command in _CIRCLES.values():
            circles.append(
                shape | {"circle": {"center": (item.x, item.y), "radius": item.params[0]}}
            )
        elif item.command in _POLYGONS.values():
            corners = [*corners, (item.x, item.y)]
            if len(corners) >= item.params[0]:
                polygons.append(shape | {"polygon": corners})
                corners = []
        else:
            raise MavdeckError(f"a .plan cannot hold the fence's {item.name}")
    return {"version": 2, "polygons": polygons, "circles": circles}
