"""The names and values in a table of PARAM_VALUE, as `decode_value` gives them, in one pass."""

import math

import numpy as np

from onboard.common.kernels import helper, kernel
from onboard.geometry.arrays import Array
from onboard.protocol.dialect import mav
from onboard.protocol.parameter_values import decode_value

_VALUE, _NAME, _TYPE = 0, 8, 24  # where each starts in a row
_UINT8, _INT32 = mav.MAV_PARAM_TYPE_UINT8, mav.MAV_PARAM_TYPE_INT32  # the integers lie between
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that are exact


@helper()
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


@helper()
def _value(row: Array, as_float: float, bytewise: bool) -> float:
    """NaN where it is left to `decode_value`."""
    kind = np.int64(row[_TYPE])
    is_integer = _UINT8 <= kind <= _INT32
    if is_integer and bytewise:
        size, whole = 1 << (kind - _UINT8) // 2, np.int64(0)
        for at in range(size):
            whole |= np.int64(row[_VALUE + at]) << 8 * at
        is_signed = (kind - _UINT8) & 1
        return float(whole - (whole >> 8 * size - 1 << 8 * size) * is_signed)
    if not abs(as_float) < 2**24:
        return np.nan
    return np.rint(as_float) if is_integer else _shortest(as_float)


@kernel()
def _is_same_name(row: Array, other: Array) -> bool:
    for at in range(_NAME, _TYPE):
        if row[at] != other[at] or row[at] == 0:
            return bool(row[at] == other[at])
    return True


@helper()
def _first_of_its_name(rows: Array, row: int, key: int, slots: Array) -> int:
    """`slots` is a hash table of row numbers plus one."""
    slot = (key * 0x9E3779B1 & 0xFFFF_FFFF) * len(slots) >> 32
    while slots[slot] and not _is_same_name(rows[row], rows[slots[slot] - 1]):
        slot = (slot + 1) % len(slots)
    if not slots[slot]:
        slots[slot] = row + 1
    return slots[slot] - 1


@kernel()
def _unpack(
    rows: Array, floats: Array, bytewise: bool, text: Array, values: Array, work: Array
) -> int:
    """Each name goes to `text` with a zero after it. Returns the length of that.

    `work` has four places a row. Its start becomes whether the row's parameter ever differs.
    """
    count, length = len(rows), 0
    varies, firsts, slots = work[:count], work[count : 2 * count], work[2 * count :]
    for i in range(count):
        key = 0
        for at in range(_NAME, _TYPE):
            if rows[i, at] == 0:
                break
            text[length] = rows[i, at]
            key = key * 31 + int(rows[i, at]) & 0xFFFF_FFFF
            length += 1
        length += 1
        values[i] = _value(rows[i], np.float64(floats[i]), bytewise)
        firsts[i] = first = _first_of_its_name(rows, i, key, slots)
        if values[i] != values[first] and first != i:
            varies[first] = 1
    for i in range(count):
        varies[i] = varies[firsts[i]]
    return length


def read_reports(data: Array, bytewise: bool) -> tuple[list[str], list[float], list[int]]:
    """Names; values, which are `int` for integer types; the rows of parameters that may change."""
    rows = np.ndarray((len(data), data.itemsize), np.uint8, data)
    rows.setflags(write=False)  # as most tables are, so that one compiled form serves all
    text, numbers = np.zeros(len(rows) * (_TYPE - _NAME + 1), np.uint8), np.empty(len(rows))
    work = np.zeros(4 * len(rows), np.int32)
    length = _unpack(rows, data["param_value"].copy(), bytewise, text, numbers, work)
    names = str(text[: length - 1].data, errors="replace").split("\0")
    kinds = rows[:, _TYPE]
    is_float = kinds - _UINT8 > _INT32 - _UINT8  # what lies below wraps round
    values = numbers.astype(np.int64).astype(object)  # most are small, and those cost nothing
    values[is_float] = numbers[is_float]
    for row in np.isnan(numbers).nonzero()[0].tolist():
        values[row] = decode_value(rows[row, :4].tobytes(), int(kinds[row]), bytewise)
    return names, values.tolist(), work[: len(rows)].nonzero()[0].tolist()
