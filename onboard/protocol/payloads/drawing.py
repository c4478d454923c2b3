"""Points or a line that a stage draws in the 3D map. Each frame is one whole drawing."""

import re
import struct
from typing import NamedTuple

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

PAYLOAD_TYPE, VERSION = 0xD470, 1
MAX_POINTS, MAX_NAME_BYTES = 120, 24  # a frame with more chunks is too often lost

_HEADER = struct.Struct("<?3sB")  # joined; red, green, blue; the name's length
_GAP = -32768
_REACH_M = 327.0


class DrawnShape(NamedTuple):
    """One drawing."""

    name: str
    points_world_m: Array  # a row of NaN is a gap in a line
    rgb: bytes
    is_line: bool


def make(name: str, points_world_m: Array, colour: str, is_line: bool) -> DrawnShape:
    """Of too many points, an even choice is kept."""
    if not (name.isprintable() and 0 < len(name.encode()) <= MAX_NAME_BYTES):
        raise MavdeckError(f"a drawing's name is 1 to {MAX_NAME_BYTES} characters, not {name!r}")
    if not re.fullmatch(r"#[0-9a-fA-F]{6}", colour):
        raise MavdeckError(f"a colour is like '#ff8000', not {colour!r}")
    if points_world_m.size and (points_world_m.ndim > 2 or points_world_m.shape[-1:] != (3,)):
        raise MavdeckError(f"points are rows of 3 numbers, not of shape {points_world_m.shape}")
    points_m = points_world_m.reshape(-1, 3)
    is_gap = ~(np.abs(points_m) < _REACH_M).all(axis=1)
    pieces, points_m = np.cumsum(is_gap)[~is_gap], points_m[~is_gap]
    room = MAX_POINTS * 2 // 3 if is_line and is_gap.any() else MAX_POINTS
    if len(points_m) > room:
        kept = np.linspace(0, len(points_m) - 1, room).round().astype(int)
        if is_line and pieces[-1] - pieces[0] >= room // 2:  # many strokes: keep whole ones
            _, starts, counts = np.unique(pieces, return_index=True, return_counts=True)
            chosen = np.linspace(0, len(starts) - 1, min(room // 2, len(starts))).astype(int)
            kept = np.column_stack([starts, starts + counts - 1])[chosen].ravel()
        pieces, points_m = pieces[kept], points_m[kept]
    if is_line:
        points_m = np.insert(points_m, np.flatnonzero(np.diff(pieces)) + 1, np.nan, axis=0)
    return DrawnShape(name, points_m[:MAX_POINTS], bytes.fromhex(colour[1:]), is_line)


def encode(shape: DrawnShape) -> bytes:
    name = shape.name.encode()
    points_cm = np.nan_to_num(np.round(shape.points_world_m * 100), nan=_GAP).astype("<i2")
    return _HEADER.pack(shape.is_line, shape.rgb, len(name)) + name + points_cm.tobytes()


def decode(data: bytes) -> DrawnShape:
    if len(data) < _HEADER.size:
        raise MavdeckError("a drawing is cut short")
    is_line, rgb, length = _HEADER.unpack_from(data)
    name, rows = data[_HEADER.size :][:length], data[_HEADER.size + length :]
    if len(name) != length or not 0 < length <= MAX_NAME_BYTES or len(rows) % 6:
        raise MavdeckError("a drawing is damaged")
    if len(rows) > 6 * MAX_POINTS:
        raise MavdeckError(f"a drawing has over {MAX_POINTS} points")
    points_cm = np.frombuffer(rows, "<i2").reshape(-1, 3)
    points_m = np.where(points_cm == _GAP, np.nan, points_cm / 100)
    return DrawnShape(name.decode(errors="replace"), points_m, rgb, is_line)
