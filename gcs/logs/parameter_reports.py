"""The names and values in a table of PARAM_VALUE, as `decode_value` gives them, in one pass."""

import math

import numpy as np

from gcs.logs.compiling import compiled, inlined
from onboard.geometry.arrays import Array
from onboard.protocol.dialect import mav
from onboard.protocol.parameter_values import decode_value

_VALUE, _NAME, _TYPE = 0, 8, 24  # where each starts in a row
_UINT8, _INT32 = mav.MAV_PARAM_TYPE_UINT8, mav.MAV_PARAM_TYPE_INT32  # the integers lie between
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that are exact


@inlined
def _shortest(value: float) -> float:
    """The shortest decimal that is this 32-bit float, or NaN where that is not plain."""
    for power in _POWERS_OF_TEN:
        scaled = value * power
        whole = np.rint(scaled)
        if np.float32(whole / power) == value:
            # Between two as near, and beside a power of two, rounding alone does not decide.
            is_close = abs(scaled - whole) > 0.499
            is_lopsided = scaled != whole and abs(math.frexp(value)[0]) == 0.5
            return np.nan if is_close or is_lopsided else whole / power
    return np.nan


@compiled
def _unpack(rows: Array, floats: Array, bytewise: bool, text: Array, values: Array) -> int:
    """Each name goes to `text` with a zero after it. Returns the length of that."""
    length = 0
    for i in range(len(rows)):
        for at in range(_NAME, _TYPE):
            if rows[i, at] == 0:
                break
            text[length] = rows[i, at]
            length += 1
        length += 1
        kind, value = np.int64(rows[i, _TYPE]), np.float64(floats[i])
        is_integer = _UINT8 <= kind <= _INT32
        if is_integer and bytewise:
            size, whole = 1 << (kind - _UINT8) // 2, np.int64(0)
            for at in range(size):
                whole |= np.int64(rows[i, _VALUE + at]) << 8 * at
            is_signed = (kind - _UINT8) & 1
            values[i] = whole - (whole >> 8 * size - 1 << 8 * size) * is_signed
        elif not abs(value) < 2**24:
            values[i] = np.nan
        else:
            values[i] = np.rint(value) if is_integer else _shortest(value)
    return length


def read_reports(data: Array, bytewise: bool) -> tuple[list[str], list[float]]:
    """Values of the integer types are `int`."""
    rows = data.view(np.uint8).reshape(len(data), -1)
    rows.setflags(write=False)  # as most tables are, so that one compiled form serves all
    text, numbers = np.zeros(len(rows) * (_TYPE - _NAME + 1), np.uint8), np.empty(len(rows))
    length = _unpack(rows, data["param_value"].copy(), bytewise, text, numbers)
    names = str(text[: length - 1].data, errors="replace").split("\0")
    kinds = rows[:, _TYPE]
    is_integer = kinds - _UINT8 <= _INT32 - _UINT8  # what lies below wraps round
    values = numbers.astype(object)
    values[is_integer] = numbers[is_integer].astype(np.int64)
    for row in np.isnan(numbers).nonzero()[0].tolist():
        values[row] = decode_value(rows[row, :4].tobytes(), int(kinds[row]), bytewise)
    return names, values.tolist()
