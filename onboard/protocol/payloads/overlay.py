"""Marks on the camera view, in pixels of the image that they were found in.

Little-endian: width and height (u16); the counts of features, arrows and boxes (u8 each); then
a feature's x and y (u8, 255 is the far edge), its ellipse's half axes (u8, half pixels), and one
byte with the angle of the first axis (upper 6 bits, of a half turn) and its `Mark`; an arrow's
x, y, dx, dy and a box's x, y, width, height (i16, quarter pixels).
"""

import math
import struct
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.geometry.arrays import Array

PAYLOAD_TYPE = 0xD438  # and the next three: one for each stage that draws
PAYLOAD_TYPES = range(PAYLOAD_TYPE, PAYLOAD_TYPE + 4)
VERSION = 1

_HEADER = struct.Struct("<HHBBB")
_MAX_COUNT = 255


class Mark(IntEnum):
    """What became of a feature in one image."""

    MATCHED = 0
    NEW = 1  # matched, but its depth is not yet known
    MISSED = 2
    REJECTED = 3


@dataclass(frozen=True, eq=False)
class Overlay:
    """The features, arrows and boxes to draw on one image."""

    width: int
    height: int
    # x, y, the search ellipse's half axes, the first one's angle in radians, and a `Mark`
    features: Array = field(default_factory=lambda: np.zeros((0, 6)))
    arrows: Array = field(default_factory=lambda: np.zeros((0, 4)))  # x, y, dx, dy
    boxes: Array = field(default_factory=lambda: np.zeros((0, 4)))  # x, y, width, height


def encode(overlay: Overlay) -> bytes:
    features, arrows, boxes = (
        np.nan_to_num(np.reshape(rows, (-1, columns))[:_MAX_COUNT])
        for rows, columns in ((overlay.features, 6), (overlay.arrows, 4), (overlay.boxes, 4))
    )
    packed = np.rint(features[:, :5] * _steps(overlay.width, overlay.height))
    packed[:, 4] = packed[:, 4] % 64 * 4 + features[:, 5]
    quarters = np.rint(4 * np.vstack([arrows, boxes])).clip(-32768, 32767)
    header = _HEADER.pack(overlay.width, overlay.height, len(features), len(arrows), len(boxes))
    return header + packed.clip(0, 255).astype("u1").tobytes() + quarters.astype("<i2").tobytes()


def decode(version: int, data: bytes) -> Overlay:
    require_version("the camera view's overlay", version, VERSION)
    width, height, features, arrows, boxes = _HEADER.unpack_from(data.ljust(_HEADER.size, b"\0"))
    end = _HEADER.size + 5 * features
    if len(data) != end + 8 * (arrows + boxes) or not (width and height):
        raise MavdeckError("the camera view's overlay is damaged")
    packed = np.frombuffer(data[_HEADER.size : end], "u1").reshape(-1, 5)
    ellipses = np.column_stack([packed[:, :4], packed[:, 4] // 4]) / _steps(width, height)
    rows = np.frombuffer(data[end:], "<i2").reshape(-1, 4) / 4
    marked = np.column_stack([ellipses, packed[:, 4] % 4])
    return Overlay(width, height, marked, rows[:arrows], rows[arrows:])


def _steps(width: int, height: int) -> Array:
    return np.array([255 / width, 255 / height, 2, 2, 64 / math.pi])
