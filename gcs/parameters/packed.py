"""ArduPilot's `param.pck`: all parameters in one file, each name told by how it differs."""

import re
import struct
from typing import NamedTuple

from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import mav

_HEADER = struct.Struct("<HHH")  # magic; the parameters in the file, and in the vehicle
_MAGICS = (0x671B, 0x671C)  # the second has defaults too
_HAS_DEFAULT = 0x10
_TYPES = {
    1: (struct.Struct("<b"), mav.MAV_PARAM_TYPE_INT8),
    2: (struct.Struct("<h"), mav.MAV_PARAM_TYPE_INT16),
    3: (struct.Struct("<i"), mav.MAV_PARAM_TYPE_INT32),
    4: (struct.Struct("<f"), mav.MAV_PARAM_TYPE_REAL32),
}
_NAME = re.compile(rb"[!-~]{1,16}")


class PackedParameter(NamedTuple):
    name: str
    value: float
    param_type: int  # MAV_PARAM_TYPE


def count_in(start: bytes) -> int:
    """How many parameters a file has that begins so."""
    return int(_HEADER.unpack_from(start.ljust(_HEADER.size, b"\0"))[1])


def unpack_parameters(data: bytes) -> list[PackedParameter]:
    """In the order of their indices. A file that changed while it was read is refused."""
    magic, count, total = _HEADER.unpack_from(data.ljust(_HEADER.size, b"\0"))
    if magic not in _MAGICS:
        raise MavdeckError("it is not a file of packed parameters")
    found: list[PackedParameter] = []
    at, name = _HEADER.size, b""
    while at < len(data):
        if data[at] == 0:  # padding, which keeps a value within one block
            at += 1
            continue
        kind, lengths = data[at], data[min(at + 1, len(data) - 1)]
        shared, value_at = lengths & 0xF, at + 3 + (lengths >> 4)
        codec, param_type = _TYPES.get(kind & ~_HAS_DEFAULT, (None, 0))
        is_whole = codec is not None and value_at + codec.size <= len(data) and shared <= len(name)
        name = name[:shared] + data[at + 2 : value_at]
        if codec is None or not is_whole or not _NAME.fullmatch(name):
            raise MavdeckError(f"it is damaged at byte {at}")
        (value,) = codec.unpack_from(data, value_at)
        found.append(PackedParameter(name.decode(), value, param_type))
        at = value_at + codec.size * (2 if kind & _HAS_DEFAULT else 1)
    if not 0 < len(found) == count == total:
        raise MavdeckError(f"it holds {len(found)} of the vehicle's {total} parameters")
    return found
