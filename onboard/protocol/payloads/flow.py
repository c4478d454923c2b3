"""What the optic-flow stages tell a station. docs/formats.md has the layouts."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, Self

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.geometry.arrays import Array

VERSION = 1


class Condition(IntEnum):
    """How far a velocity estimate is observable."""

    STARTING = 0
    OBSERVABLE = 1
    STRAIGHT_COURSE = 2  # the flow's direction cannot tell the speed
    CONSTANT_VELOCITY = 3  # the closed form's first singular case
    NO_PARALLAX = 4  # and its second
    UNCERTAIN = 5
    LOST = 6


def _rows(data: bytes, kind: np.dtype[Any]) -> Array:
    if len(data) % kind.itemsize:
        raise MavdeckError("an optic-flow payload is cut short")
    return np.frombuffer(data, kind)


def _head(layout: struct.Struct, version: int, data: bytes) -> tuple[Any, ...]:
    require_version("the optic-flow payload", version, VERSION)
    if len(data) < layout.size:
        raise MavdeckError("an optic-flow payload is cut short")
    return layout.unpack_from(data)


def _whole(values: Array, step: float, kind: str) -> Array:
    limits = np.iinfo(kind)
    return np.nan_to_num(values / step).round().clip(limits.min, limits.max).astype(kind)


@dataclass(frozen=True)
class FlowStatus:
    """The estimate's condition, and what each sensor or region of the image saw."""

    TYPE: ClassVar = 0xD440
    _HEAD: ClassVar = struct.Struct("<B")
    _ROW: ClassVar = np.dtype(
        [("direction", "i1", 3), ("flow", "<i2", 3), ("trust", "u1"), ("distance", "u1")]
    )

    condition: Condition
    directions_body: Array
    flows_body_rps: Array  # de-rotated
    trusts: Array  # 0 to 1, or NaN where the flow was not used
    distances_m: Array  # NaN where unknown

    def encode(self) -> bytes:
        rows = np.empty(len(self.trusts), self._ROW)
        rows["direction"] = _whole(self.directions_body, 1 / 127, "i1")
        rows["flow"] = _whole(self.flows_body_rps, 0.001, "<i2")
        rows["trust"] = np.where(np.isnan(self.trusts), 255, _whole(self.trusts, 0.01, "u1"))
        rows["distance"] = _whole(self.distances_m, 0.04, "u1")
        return self._HEAD.pack(self.condition) + rows.tobytes()

    @classmethod
    def decode(cls, version: int, data: bytes) -> Self:
        (condition,) = _head(cls._HEAD, version, data)
        rows = _rows(data[cls._HEAD.size :], cls._ROW)
        return cls(
            Condition(min(condition, Condition.LOST)),
            rows["direction"] / 127,
            rows["flow"] * 0.001,
            np.where(rows["trust"] > 100, np.nan, rows["trust"] * 0.01),
            np.where(rows["distance"] == 0, np.nan, rows["distance"] * 0.04),
        )


@dataclass(frozen=True)
class DepthPoints:
    """The depth map of one image."""

    TYPE: ClassVar = 0xD441
    _HEAD: ClassVar = struct.Struct("<3f")
    _ROW: ClassVar = np.dtype([("offset", "i1", 3)])
    _STEP_M: ClassVar = 0.05

    position_world_m: Array
    points_world_m: Array  # those more than 6.35 m away along an axis are left out

    def encode(self) -> bytes:
        offsets_m = self.points_world_m - self.position_world_m
        offsets_m = offsets_m[(np.abs(offsets_m) <= 127 * self._STEP_M).all(axis=1)]
        rows = _whole(offsets_m, self._STEP_M, "i1")
        return self._HEAD.pack(*self.position_world_m) + rows.tobytes()

    @classmethod
    def decode(cls, version: int, data: bytes) -> Self:
        position_m = np.array(_head(cls._HEAD, version, data))
        if not np.isfinite(position_m).all():
            raise MavdeckError("a depth map's position is no number")
        offsets_m = _rows(data[cls._HEAD.size :], cls._ROW)["offset"] * cls._STEP_M
        return cls(position_m, position_m + offsets_m)


@dataclass(frozen=True)
class Clearances:
    """The free way ahead in a corridor. A side on which nothing was seen is infinite."""

    TYPE: ClassVar = 0xD442
    _HEAD: ClassVar = struct.Struct("<8f")

    position_world_m: tuple[float, float, float]
    course_rad: float
    left_m: float
    right_m: float
    reach_m: float  # how far ahead these two hold
    ahead_m: float  # to what blocks the way

    def encode(self) -> bytes:
        return self._HEAD.pack(
            *self.position_world_m, self.course_rad,
            self.left_m, self.right_m, self.reach_m, self.ahead_m,
        )  # fmt: skip

    @classmethod
    def decode(cls, version: int, data: bytes) -> Self:
        north, east, down, *rest = _head(cls._HEAD, version, data)
        if not np.isfinite((north, east, down, rest[0], rest[3])).all():
            raise MavdeckError("a corridor's position is no number")
        return cls((north, east, down), *rest)
