"""Whether a place lies within the polygons and circles of MAVLink's fence."""

import math
from collections.abc import Sequence

from onboard.geometry.globe import Origin
from onboard.protocol.dialect import mav
from onboard.protocol.missions import Item

# By command: whether the vehicle must stay inside.
_POLYGONS = {
    mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION: True,
    mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION: False,
}
_CIRCLES = {
    mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION: True,
    mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION: False,
}


def is_fenced_off(fence: Sequence[Item], latitude_deg: float, longitude_deg: float) -> bool:
    """The fence's items lie on the globe. A shape that is not whole forbids nothing."""
    place, corners = Origin(latitude_deg, longitude_deg, 0.0), []
    for item in fence:
        corner_m = place.to_local(item.x, item.y)
        if item.command in _CIRCLES:
            if (math.hypot(*corner_m) <= item.params[0]) != _CIRCLES[item.command]:
                return True
        elif item.command in _POLYGONS:
            corners.append(corner_m)
            if len(corners) == item.params[0]:
                if len(corners) > 2 and _surrounds_zero(corners) != _POLYGONS[item.command]:
                    return True
                corners = []
    return False


def _surrounds_zero(corners: list[tuple[float, float]]) -> bool:
    """A ray to the north crosses an odd number of sides."""
    sides = zip(corners, [*corners[1:], corners[0]], strict=True)
    crossings = (
        (e0 > 0) != (e1 > 0) and n0 - e0 * (n1 - n0) / (e1 - e0) > 0 for (n0, e0), (n1, e1) in sides
    )
    return sum(crossings) % 2 == 1
