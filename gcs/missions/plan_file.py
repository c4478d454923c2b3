"""`.plan`: QGroundControl's JSON missions, with their fences and rally points."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from gcs.missions.mission import SOME_ORIGIN, USUAL_FENCE_HEIGHT_M, Mission, checked, split_fence
from onboard.common.errors import MavdeckError, about
from onboard.common.files import require_version
from onboard.common.spelling import Misspelt, respelt, spelling_among
from onboard.common.syntax.json import parse_json
from onboard.geometry.globe import Origin
from onboard.protocol import missions
from onboard.protocol.dialect import mav
from onboard.protocol.missions import Item

_POLYGONS = {True: missions.FENCE_VERTEX, False: mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION}
_CIRCLES = {
    True: mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION,
    False: mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION,
}
_Degrees = Annotated[float, msgspec.Meta(ge=-360, le=360)]
_Metres = Annotated[float, msgspec.Meta(ge=0, le=1e7)]
_Point = tuple[_Degrees, _Degrees]

T = TypeVar("T")


class _Json(msgspec.Struct, rename="camel"):
    """Keys that only QGroundControl's editor needs are passed over."""


class _Simple(_Json):
    command: Annotated[int, msgspec.Meta(ge=0, le=0xFFFF)]
    frame: Annotated[int, msgspec.Meta(ge=0, le=0xFF)]
    params: list[float | None]
    coordinate: list[float | None] = []  # older files keep the last three here
    auto_continue: bool = True
    do_jump_id: Annotated[int, msgspec.Meta(ge=-(10**9), le=10**9)] | None = None


class _Pattern(msgspec.Struct, rename="pascal"):
    items: list[dict[str, Any]] = []


class _Complex(_Json):
    type: str = ""
    complex_item_type: str = "pattern"
    pattern: _Pattern = msgspec.field(default_factory=_Pattern, name="TransectStyleComplexItem")


class _Mission(_Json):
    items: list[dict[str, Any]]
    planned_home_position: tuple[float | None, float | None, float | None] | None = None
    version: int = 2


class _Polygon(_Json):
    polygon: Annotated[list[_Point], msgspec.Meta(min_length=3)]
    inclusion: bool = True


class _Disc(_Json):
    center: _Point
    radius: _Metres


class _Circle(_Json):
    circle: _Disc
    inclusion: bool = True


class _Fences(_Json):
    polygons: list[_Polygon] = []
    circles: list[_Circle] = []
    polygon: list[_Point] = []  # version 1
    version: int = 2


class _Rally(_Json):
    points: list[tuple[_Degrees, _Degrees, Annotated[float, msgspec.Meta(ge=-1e7, le=1e7)]]] = []
    version: int = 2


class _Ours(_Json):
    version: int = 1
    fence_height_m: _Metres = USUAL_FENCE_HEIGHT_M


class _Plan(_Json):
    file_type: Literal["Plan"]
    mission: _Mission
    geo_fence: _Fences = msgspec.field(default_factory=_Fences)
    rally_points: _Rally = msgspec.field(default_factory=_Rally)
    mavdeck: _Ours = msgspec.field(default_factory=_Ours)


def parse(text: str) -> Mission:
    content = parse_json(text, nan_is_null=True)
    require_version("the plan", content.get(spelling_among("version", content), 1), 1)
    plan = _converted(content, _Plan)
    for part in ("mission", "geo_fence", "rally_points", "mavdeck"):
        require_version(f"its {part}", getattr(plan, part).version, 1 if part == "mavdeck" else 2)
    simple = _limited(_flattened(plan.mission.items), "items")
    ids = [float(entry.do_jump_id or number) for number, entry in enumerate(simple, 1)]
    items = tuple(_item(index, entry, ids) for index, entry in enumerate(simple))
    latitude, longitude, altitude_m = plan.mission.planned_home_position or (None, None, None)
    place = Origin(*(math.nan if x is None else x for x in (latitude, longitude, altitude_m or 0)))
    home = place if place.is_valid else None
    with about("its fence"):
        corners = _limited(map(checked, _fence_items(plan.geo_fence)), "points")
    rally = (
        checked(Item(mav.MAV_CMD_NAV_RALLY_POINT, missions.RELATIVE, (0.0,) * 4, *point))
        for point in plan.rally_points.points
    )
    with about("its rally points"):
        rally_points = tuple(_limited(rally, "points"))
    fences = split_fence(corners, home, plan.mavdeck.fence_height_m)
    return Mission(items, home, *fences, rally_points)


def _converted(content: Any, kind: type[T]) -> T:
    """Scripts write 16.0 and "16" for 16."""
    try:
        return msgspec.convert(respelt(content, kind), kind, strict=False)
    except (msgspec.ValidationError, Misspelt) as error:
        raise MavdeckError(f"it is not a usable plan: {str(error).replace('$.', '')}") from error


def _limited(entries: Iterator[T], what: str) -> list[T]:
    if len(found := list(islice(entries, missions.MAX_ITEMS + 1))) > missions.MAX_ITEMS:
        raise MavdeckError(f"it has over {missions.MAX_ITEMS} {what}")
    return found


def _flattened(entries: list[dict[str, Any]]) -> Iterator[_Simple]:
    """A survey or a corridor scan carries its waypoints with it."""
    for number, entry in enumerate(entries, 1):
        with about(f"item {number}"):
            group = _converted(entry, _Complex)
            is_simple = group.type.lower() != "complexitem"
            for part in [entry] if is_simple else group.pattern.items:
                yield _converted(part, _Simple)
        if not (is_simple or group.pattern.items):
            raise MavdeckError(
                f"item {number} ({group.complex_item_type[:40]}) holds no waypoints: "
                "only QGroundControl can work them out"
            )


def _item(index: int, entry: _Simple, ids: list[float]) -> Item:
    values = [math.nan if value is None else value for value in entry.params + entry.coordinate]
    if len(values) != 7:
        fix = "; write decimals with a point" * (len(values) > 7)
        raise MavdeckError(f"item {index + 1} has {len(values)} parameters, not 7{fix}")
    *params, x, y, z = values
    item = Item(entry.command, entry.frame, tuple(params), x, y, z, entry.auto_continue)
    try:
        checked(item)
        if item.command != missions.JUMP:
            return item
        if ids.count(params[0]) > 1:
            raise MavdeckError(f"two items have the doJumpId {params[0]:g}")
    except MavdeckError as error:
        raise MavdeckError(missions.about(index, item, error)) from error
    return item.with_param(1, ids.index(params[0]) if params[0] in ids else -1)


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
