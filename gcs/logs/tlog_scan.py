"""Finding the intact frames of a tlog: an eight-byte stamp, then a MAVLink frame."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gcs.logs.progress import ProgressReporter
from gcs.logs.records import (
    MAX_GROUPS,
    accept,
    group_of,
    new_scan,
    new_slots,
    require_few,
    scan_batches,
)
from onboard.common.kernels import borrowed, helper, kernel
from onboard.geometry.arrays import Array
from onboard.protocol.dialect import LAYOUTS
from onboard.protocol.framing import MAGIC_V1, MAGIC_V2, SIGNATURE_BYTES, SIGNED_FLAG

_STAMP_BYTES = 8
_NEAR_US = 60e6
_NO_FRAME, _INTACT, _BAD_CHECKSUM, _UNKNOWN = range(4)


class TlogScan(NamedTuple):
    records: Array
    sources: list[tuple[int, int, int]]  # by group: message id, system and component
    state: Array


@cache
def _tables() -> tuple[Array, Array]:
    """Each message's extra checksum byte, or -1; and the checksum's tables for eight bytes."""
    extras = np.full(max(LAYOUTS) + 1, -1, np.int16)
    extras[list(LAYOUTS)] = [layout.crc_extra for layout in LAYOUTS.values()]
    crc = np.arange(256, dtype=np.uint16)
    steps = []
    for _ in range(64):
        crc = crc >> 1 ^ (crc & 1) * 0x8408
        steps.append(crc)
    return extras, np.array(steps[7::8])


@helper()
def _byte(buffer: Array, at: int) -> int:
    return np.int64(buffer[np.uint64(at)])  # type: ignore[return-value]


@helper()
def _checksum(buffer: Array, at: int, end: int, extra: int, steps: Array) -> int:
    """`steps[n]` carries a byte past n more, so that they go side by side."""
    crc = 0xFFFF
    while at + 8 <= end:
        rest = 0
        for k in range(2, 8):
            rest ^= steps[7 - k, buffer[np.uint64(at + k)]]
        crc = (
            np.int64(steps[7, np.uint8(crc ^ _byte(buffer, at))])
            ^ steps[6, np.uint8(crc >> 8 ^ _byte(buffer, at + 1))]
            ^ rest
        )
        at += 8
    left = end - at
    if not left:
        return crc >> 8 ^ steps[0, np.uint8(crc ^ extra)]
    result = steps[left, np.uint8(crc)] ^ steps[left - 1, np.uint8(crc >> 8)] ^ steps[0, extra]
    for k in range(left):
        result ^= steps[np.uint64(left - k), buffer[np.uint64(at + k)]]
    return result


@helper()
def _stamp(buffer: Array, at: int) -> float:
    value = 0
    for i in range(_STAMP_BYTES):
        value = value << 8 | _byte(buffer, at + i)
    return value * 1.0


@kernel()
def _frame(buffer: Array, at: int, extras: Array, steps: Array) -> tuple[int, int, int, int]:
    """What stands here, where its payload starts, where it ends, and its group's key."""
    if at + 8 > len(buffer):
        return _NO_FRAME, 0, 0, 0
    magic, signature = _byte(buffer, at), 0
    if magic == MAGIC_V1:
        payload, source, message = at + 6, at + 3, _byte(buffer, at + 5)
    elif magic == MAGIC_V2 and at + 12 <= len(buffer) and _byte(buffer, at + 2) <= SIGNED_FLAG:
        payload, source = at + 10, at + 5
        message = _byte(buffer, at + 7) | _byte(buffer, at + 8) << 8 | _byte(buffer, at + 9) << 16
        signature = _byte(buffer, at + 2) * SIGNATURE_BYTES
    else:
        return _NO_FRAME, 0, 0, 0
    crc_at = payload + _byte(buffer, at + 1)
    end = crc_at + 2 + signature
    if end > len(buffer):
        return _NO_FRAME, 0, 0, 0
    key = message << 16 | _byte(buffer, source) << 8 | _byte(buffer, source + 1)
    if message >= len(extras) or extras[message] < 0:
        return _UNKNOWN, payload, end, key
    crc = _byte(buffer, crc_at) | _byte(buffer, crc_at + 1) << 8
    is_intact = crc == _checksum(buffer, at + 1, crc_at, extras[message], steps)
    return _INTACT if is_intact else _BAD_CHECKSUM, payload, end, key


@kernel()
def _is_in_step(buffer: Array, at: int, end: int, last_us: float) -> bool:
    """Whether the stamp before a frame is close to the next record's, or at the end the last's."""
    stamp = _stamp(buffer, at - _STAMP_BYTES) if at >= _STAMP_BYTES else 0.0
    if stamp == 0:
        return False
    if end + _STAMP_BYTES >= len(buffer):
        return abs(stamp - last_us) < _NEAR_US
    return (
        buffer[end + _STAMP_BYTES] in (MAGIC_V1, MAGIC_V2)
        and abs(_stamp(buffer, end) - stamp) < _NEAR_US
    )


@kernel()
def _fill(
    buffer: Array,
    scan: Array,
    stop: int,
    out: Array,
    slots: Array,
    keys: Array,
    extras: Array,
    steps: Array,
) -> int:
    buffer, slots, keys = borrowed(buffer), borrowed(slots), borrowed(keys)
    extras, steps = borrowed(extras), borrowed(steps)
    state, count = scan[0], 0
    while state.at < stop and count < len(out):
        # First where the next frame belongs; after damage, at every byte.
        here, good_end = state.at, state.good_end
        at = here + _STAMP_BYTES if here == good_end else here
        kind, payload, end, key = _frame(buffer, at, extras, steps)
        if kind == _NO_FRAME and here == good_end:  # some recorders drop a stamp
            at = here
            kind, payload, end, key = _frame(buffer, at, extras, steps)
        has_stamp = at - _STAMP_BYTES >= good_end
        stamp = _stamp(buffer, at - _STAMP_BYTES) if kind and has_stamp else np.nan
        if kind == _INTACT and here > good_end + _STAMP_BYTES:
            # Noise passes a 16-bit checksum now and then, so ask for a second sign.
            is_good = abs(stamp - state.stamp) < _NEAR_US or _is_in_step(
                buffer, at, end, state.stamp
            )
            if not is_good:
                is_good = (
                    end == len(buffer)
                    or _frame(buffer, end + _STAMP_BYTES, extras, steps)[0] == _INTACT
                )
                stamp = stamp if np.isnan(state.stamp) and end == len(buffer) else np.nan
        elif kind in (_INTACT, _NO_FRAME):
            is_good = kind == _INTACT
        else:
            is_good = has_stamp and _is_in_step(buffer, at, end, state.stamp)
            if kind == _BAD_CHECKSUM:
                state.refused += is_good and (here == good_end or at != good_end + _STAMP_BYTES)
                is_good = False
        if not is_good:
            state.at += 1
            continue
        record = out[count]
        start = at - _STAMP_BYTES if has_stamp else at
        accept(state, record, start, end, payload, _byte(buffer, at + 1))
        record.time = state.stamp = stamp
        record.group = group_of(state, slots, keys, key)
        count += 1
    return count


@kernel()
def _starts_in_order(buffer: Array, extras: Array, steps: Array) -> bool:
    end = 0
    for _ in range(3):
        kind, _, end, _ = _frame(buffer, end + _STAMP_BYTES, extras, steps)
        if kind != _INTACT:
            return False
    return True


def starts_in_order(buffer: Array) -> bool:
    """With a few intact records, as nearly every tlog does."""
    return _starts_in_order(buffer, *_tables())


def scan(buffer: Array, progress: ProgressReporter) -> TlogScan:
    state, slots, keys = new_scan(), new_slots(), np.empty(MAX_GROUPS, np.int64)
    records = scan_batches(_fill, buffer, state, progress, slots, keys, *_tables())
    groups = state["groups"].item()
    require_few(groups)
    sources = [(key >> 16, key >> 8 & 0xFF, key & 0xFF) for key in keys[:groups].tolist()]
    return TlogScan(records, sources, state)
