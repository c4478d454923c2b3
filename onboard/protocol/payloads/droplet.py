"""Droplet's shape, state and plan.

Little-endian: the state (u8, 255 while it does not fly the vehicle); flags (u8: 1 tracking, 2 too
little texture); the points inside the droplet and the turns so far (u16); the turn point's
distance, turn radius, total radius and height (f16); then the planned turn point and centre, each
forward and right of the vehicle (f16, NaN if there is none), and the planned climb (f16). Metres.
"""

import math
import struct
from dataclasses import astuple, dataclass

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.geometry.droplet import Droplet

PAYLOAD_TYPE = 0xD421
VERSION = 1

STATE_NAMES = {0: "Searching", 1: "Cruising", 2: "Turning", 3: "Checking"}

_LAYOUT = struct.Struct("<BBHH9e")
_IDLE = 255
_FAR_M = 1e4


@dataclass(frozen=True)
class DropletReport:
    """Droplet's shape, state and planned turn at one frame."""

    droplet: Droplet
    state: int | None = None
    is_tracking: bool = False
    is_blank: bool = False
    points: int = 0
    turns: int = 0
    turn_point_body_m: complex | None = None  # forward + j right
    centre_body_m: complex | None = None
    climb_m: float = 0.0


def encode(report: DropletReport) -> bytes:
    places = [
        part if abs(part) < _FAR_M else math.nan
        for place in (report.turn_point_body_m, report.centre_body_m)
        for part in ((math.nan, math.nan) if place is None else (place.real, place.imag))
    ]
    return _LAYOUT.pack(
        _IDLE if report.state is None else report.state,
        report.is_tracking + 2 * report.is_blank,
        min(report.points, 0xFFFF),
        report.turns & 0xFFFF,
        *(min(max(size_m, -_FAR_M), _FAR_M) for size_m in astuple(report.droplet)),
        *places,
        report.climb_m,
    )


def decode(version: int, data: bytes) -> DropletReport:
    require_version("Droplet's report", version, VERSION)
    state, flags, points, turns, *v = _LAYOUT.unpack_from(data.ljust(_LAYOUT.size, b"\0"))
    is_sound = math.isfinite(sum(v[:4]) + v[8]) and min(v[0], v[2], v[3]) > 0
    if len(data) != _LAYOUT.size or not is_sound or state not in (*STATE_NAMES, _IDLE):
        raise MavdeckError("Droplet's report is damaged")
    turn_point, centre = (
        complex(x, y) if math.isfinite(x + y) else None for x, y in (v[4:6], v[6:8])
    )
    return DropletReport(
        Droplet(*v[:4]), None if state == _IDLE else state, bool(flags & 1), bool(flags & 2),
        points, turns, turn_point, centre, v[8],
    )  # fmt: skip
