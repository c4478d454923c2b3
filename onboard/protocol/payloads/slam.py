"""SLAM's state, and its map as numbered slots. All is little-endian.

A map packet fits one TUNNEL message and stands alone, so it may be lost or repeated. It holds the
`RecordKind` (u8), the number of slots of that kind (u16), and records: a slot (u16), its north,
east and down (i16, cm; north is -32768 in an empty slot), and then a landmark's σ (i8, 8 log₂ of it
in m) or a keyframe's attitude (a rotation vector, i8, π/127 rad).
"""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.geometry.arrays import Array
from onboard.protocol.tunnel import CHUNK_BYTES

STATUS_TYPE, MAP_TYPE = 0xD430, 0xD431
VERSION = 1
STATES = ("starting", "tracking", "weak", "lost")
EMPTY = -32768

_STATUS = struct.Struct("<B?HHff")
_HEADER = struct.Struct("<BH")
_TURN_STEPS = 127 / math.pi


class SlamStatus(NamedTuple):
    """SLAM's tracking state and uncertainty."""

    state: int  # an index into STATES
    is_metric: bool
    matched: int
    resets: int
    position_sigma: float  # in metres if `is_metric`
    yaw_sigma_rad: float


class RecordKind(IntEnum):
    """What the records of a map packet are."""

    LANDMARK = 0
    KEYFRAME = 1


SLOTS = {RecordKind.LANDMARK: 4096, RecordKind.KEYFRAME: 512}
COLUMNS = {RecordKind.LANDMARK: 4, RecordKind.KEYFRAME: 6}

_RECORDS = {
    kind: np.dtype([("slot", "<u2"), ("place", "<i2", 3), ("rest", "i1", (columns - 3,))])
    for kind, columns in COLUMNS.items()
}


class MapPacket(NamedTuple):
    """Some slots of the map."""

    kind: RecordKind
    slot_count: int
    slots: Array
    rows: Array  # whole numbers, as they travel


def encode_status(status: SlamStatus) -> bytes:
    return _STATUS.pack(*status._replace(resets=status.resets & 0xFFFF))


def decode_status(version: int, data: bytes) -> SlamStatus:
    require_version("SLAM's state", version, VERSION)
    if len(data) != _STATUS.size or data[0] >= len(STATES):
        raise MavdeckError("SLAM's state is damaged")
    return SlamStatus(*_STATUS.unpack(data))


def records_per_packet(kind: RecordKind) -> int:
    return (CHUNK_BYTES - _HEADER.size) // _RECORDS[kind].itemsize


def encode_packet(packet: MapPacket) -> bytes:
    records = np.zeros(len(packet.slots), _RECORDS[packet.kind])
    records["slot"], records["place"] = packet.slots, packet.rows[:, :3]
    records["rest"] = packet.rows[:, 3:]
    return _HEADER.pack(packet.kind, packet.slot_count) + records.tobytes()


def decode_packet(version: int, data: bytes) -> MapPacket:
    require_version("SLAM's map", version, VERSION)
    try:
        number, slot_count = _HEADER.unpack_from(data)
        kind = RecordKind(number)
        records = np.frombuffer(data[_HEADER.size :], _RECORDS[kind])
    except (struct.error, ValueError) as error:
        raise MavdeckError("a packet of SLAM's map is damaged") from error
    if slot_count > SLOTS[kind] or (records["slot"] >= slot_count).any():
        raise MavdeckError("a packet of SLAM's map is damaged")
    return MapPacket(
        kind, slot_count, records["slot"], np.hstack([records["place"], records["rest"]])
    )


def landmark_rows(points_m: Array, sigmas_m: Array) -> Array:
    return _rows(points_m, 8 * np.log2(np.maximum(sigmas_m, 1e-3))[:, None])


def keyframe_rows(positions_m: Array, rotation_vectors: Array) -> Array:
    return _rows(positions_m, rotation_vectors * _TURN_STEPS)


def landmarks_of(rows: Array) -> tuple[Array, Array]:
    """Points and their σ, from the slots that are not empty."""
    rows = rows[rows[:, 0] != EMPTY]
    return rows[:, :3] / 100, 2.0 ** (rows[:, 3] / 8)


def keyframes_of(rows: Array) -> tuple[Array, Array]:
    """Positions, and the rotation vectors of `R_world_camera`."""
    rows = rows[rows[:, 0] != EMPTY]
    return rows[:, :3] / 100, rows[:, 3:] / _TURN_STEPS


def _rows(places_m: Array, rest: Array) -> Array:
    """What lies beyond the format's 327 m is left out."""
    rows = np.nan_to_num(np.rint(np.hstack([100 * places_m, rest.clip(-127, 127)])), nan=1e9)
    rows[(np.abs(rows) > 32767).any(axis=1)] = (EMPTY, *[0] * (rows.shape[1] - 1))
    return rows.astype(np.int32)
