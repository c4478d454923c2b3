"""What the navigator tells a station: what it is doing, and its grid, one tile at a time.

Both are MessagePack arrays. Each tile stands alone, so a lost one spoils no other.
"""

import zlib
from typing import Annotated, TypeVar

import msgspec
import numpy as np

from onboard.geometry.arrays import Array

STATUS_TYPE, TILE_TYPE = 0xD450, 0xD451
VERSION = 1
TILE_CELLS, TILE_CELL_M = 32, 0.1

_SHIFTS = np.array([0, 2, 4, 6], np.uint8)
_TILE_BYTES = TILE_CELLS**2 // len(_SHIFTS)
_RAW_DEFLATE = -15

_TileIndex = Annotated[int, msgspec.Meta(ge=-1000, le=1000)]
T = TypeVar("T", "NavigationStatus", "Tile")


class NavigationStatus(msgspec.Struct, frozen=True, array_like=True):
    """The navigator's action, goal and paths. Places are packed by `pack_places`."""

    action: str
    generator: str = ""
    situation: str = ""
    goal: bytes = b""
    route: bytes = b""
    trajectory: bytes = b""


class Tile(msgspec.Struct, frozen=True, array_like=True):
    """One square of the occupancy grid."""

    boot_s: int  # when it falls, the agent has started again and the old tiles are void
    north: _TileIndex  # in tiles from the origin
    east: _TileIndex
    cells: bytes


def encode(payload: NavigationStatus | Tile) -> bytes:
    return msgspec.msgpack.encode(payload)


def decode(data: bytes, kind: type[T]) -> T | None:
    try:
        return msgspec.msgpack.decode(data, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def pack_places(places_m: Array) -> bytes:
    """North and east, in 16-bit centimetres."""
    return np.clip(np.round(places_m * 100), -32767, 32767).astype("<i2").tobytes()


def unpack_places(data: bytes) -> Array:
    return np.frombuffer(data, "<i2", len(data) // 4 * 2).reshape(-1, 2) / 100


def pack_cells(cells: Array) -> bytes:
    """The states of `onboard.common.ros_map`, two bits each, deflated."""
    packed = (cells.reshape(-1, len(_SHIFTS)) << _SHIFTS).sum(axis=1, dtype=np.uint8)
    return zlib.compress(packed.tobytes(), 9, _RAW_DEFLATE)


def unpack_cells(data: bytes) -> Array | None:
    try:
        packed = zlib.decompressobj(_RAW_DEFLATE).decompress(data, _TILE_BYTES + 1)
    except zlib.error:
        return None
    if len(packed) != _TILE_BYTES:
        return None
    cells = np.frombuffer(packed, np.uint8)[:, None] >> _SHIFTS & 3
    return None if cells.max() > 2 else cells.reshape(TILE_CELLS, TILE_CELLS)
