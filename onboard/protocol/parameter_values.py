"""The four bytes that carry a parameter's value, in both of MAVLink's encodings."""

import math
import struct

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import enum_label, mav
from onboard.protocol.modes import Autopilot

_INTEGER_CODES = {
    mav.MAV_PARAM_TYPE_UINT8: "<B",
    mav.MAV_PARAM_TYPE_INT8: "<b",
    mav.MAV_PARAM_TYPE_UINT16: "<H",
    mav.MAV_PARAM_TYPE_INT16: "<h",
    mav.MAV_PARAM_TYPE_UINT32: "<I",
    mav.MAV_PARAM_TYPE_INT32: "<i",
}
_BYTEWISE_CAPABILITY, _CAST_CAPABILITY = 16, 131072


def is_integer_type(param_type: int) -> bool:
    return param_type in _INTEGER_CODES


def uses_bytewise(autopilot: Autopilot, capabilities: int = 0) -> bool:
    """Whether integers are copied into the float field, rather than converted."""
    if capabilities & (_BYTEWISE_CAPABILITY | _CAST_CAPABILITY):
        return bool(capabilities & _BYTEWISE_CAPABILITY)
    return autopilot not in (Autopilot.ARDUCOPTER, Autopilot.ARDUPILOT)


def shortest_float32(value: float) -> float:
    """The shortest decimal that is the same 32-bit float: 0.1, not 0.10000000149."""
    return float(str(np.float32(value)))


def decode_value(raw: bytes, param_type: int, bytewise: bool) -> float:
    """An `int` for the integer types."""
    code = _INTEGER_CODES.get(param_type)
    if code and bytewise:
        return struct.unpack_from(code, raw)[0]
    value = struct.unpack("<f", raw)[0]
    return round(value) if code and math.isfinite(value) else shortest_float32(value)


def encode_value(value: float, param_type: int, bytewise: bool) -> bytes:
    """Refuses a value that would arrive as another."""
    code = _INTEGER_CODES.get(param_type)
    if not math.isfinite(value):
        raise MavdeckError(f"{value} is not a usable number")
    if code and value != int(value):
        raise MavdeckError(f"{value} is not a whole number")
    try:
        as_integer = struct.pack(code, int(value)).ljust(4, b"\0") if code else b""
        as_float = struct.pack("<f", value)
    except (struct.error, OverflowError) as error:
        kind = enum_label("MAV_PARAM_TYPE", param_type).lower()
        raise MavdeckError(f"{value} does not fit the parameter's type, {kind}") from error
    if code and not bytewise and struct.unpack("<f", as_float)[0] != value:
        raise MavdeckError(f"{value} cannot be sent exactly: this vehicle takes 24-bit integers")
    return as_integer if code and bytewise else as_float
