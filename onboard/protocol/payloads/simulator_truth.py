"""What the simulator, not the agent, puts on the link so that a station can show the truth.

It speaks as component 25 of the vehicle: LOCAL_POSITION_NED_COV for the true position and
velocity, and the room in tunnel frames that each stand alone. A frame is the room's size and the
index of its first solid, then up to eight solids; all are u16, lengths in centimetres.
"""

import numpy as np

from onboard.geometry.arrays import Array

COMPONENT = 25
MOTION_MESSAGE = "LOCAL_POSITION_NED_COV"
ROOM_VERSION = 1

_SOLID_COLUMNS = 7  # centre north and east, half the two sides, corner radius, bottom, top
_SOLIDS_PER_FRAME = 8


def _centimetres(metres: object) -> bytes:
    return np.clip(np.round(np.asarray(metres) * 100), 0, 0xFFFF).astype("<u2").tobytes()


def encode_room(size_m: tuple[float, float, float], solids_m: Array) -> list[bytes]:
    return [
        _centimetres(size_m)
        + first.to_bytes(2, "little")
        + _centimetres(solids_m[first : first + _SOLIDS_PER_FRAME])
        for first in range(0, min(max(len(solids_m), 1), 0xFFFF), _SOLIDS_PER_FRAME)
    ]


def decode_room(data: bytes) -> tuple[Array, int, Array] | None:
    """The size, the first solid's index, and the solids."""
    if len(data) < 8 or (len(data) - 8) % (2 * _SOLID_COLUMNS):
        return None
    words = np.frombuffer(data, "<u2")
    return words[:3] / 100, int(words[3]), words[4:].reshape(-1, _SOLID_COLUMNS) / 100
