"""What the readers share: an index of a file's records, and gathering them into tables.

A reader scans once and notes each record's place and group. Each group is then copied into a
structured array, so no Python code runs per record.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gcs.logs.mapping import release
from gcs.logs.progress import ProgressReporter
from gcs.telemetry.store import Rows
from onboard.common.errors import MavdeckError
from onboard.common.kernels import helper, kernel
from onboard.geometry.arrays import Array

# `offset` and `length` are the payload's. `time` is a stamp in microseconds, or NaN, until the
# clock turns it into seconds from the start.
RECORD = np.dtype([("offset", "i8"), ("time", "f8"), ("length", "u2"), ("group", "u2")])
MAX_GROUPS = 20_000

# What a scanner keeps between its calls. `good_end` is the end of the last good record.
SCAN = np.dtype(
    [(name, "i8") for name in ("at", "good_end", "lost_bytes", "places", "refused", "groups")]
    + [("stamp", "f8")]
)
# Where a group's next row goes.
_PLACE = np.dtype([("byte", "i8"), ("row", "i8"), ("size", "i8"), ("latest_s", "f8")])
_NO_FIELDS = np.dtype([])
_BATCH_RECORDS = 2**17
_BATCH_BYTES = 2**23
_SHORT_RECORD_BYTES = 20
_SLOT_BITS = 15
_new_rows = partial(tuple.__new__, Rows)  # twice as fast as calling the class


def new_scan(at: int = 0) -> Array:
    """An array of one, so that compiled code can change it."""
    return np.array([(at, at, 0, 0, 0, 0, np.nan)], SCAN)


def scan_batches(
    fill: Callable[..., int],
    buffer: Array,
    scan: Array,
    progress: ProgressReporter,
    *tables: object,
) -> Array:
    """`fill(buffer, scan, stop, out, *tables)` advances the scan and counts what it put out."""
    end, at = len(buffer), scan["at"]
    # Room for records of a usual size. Pages that stay untouched cost nothing.
    records, count = np.empty(end // _SHORT_RECORD_BYTES + 1, RECORD), 0
    while at.item() < end:
        if count == len(records):
            records = joined([records, np.empty(count, RECORD)])
        count += fill(buffer, scan, min(at.item() + _BATCH_BYTES, end), records[count:], *tables)
        progress(at.item() / end)
    return records[:count]


def joined(parts: list[Array]) -> Array:
    """As bytes, since numpy copies structured arrays a field at a time."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part.view(np.uint8) for part in parts]).view(RECORD)


@helper()
def accept(state: Any, out: Any, start: int, end: int, offset: int, length: int) -> None:
    """Note a record that fills `start` to `end`, and any damage before it."""
    if start > state.good_end:
        state.lost_bytes += start - state.good_end
        state.places += 1
    state.at = state.good_end = end
    out.offset, out.length, out.time = offset, length, np.nan


@kernel()
def runs_into_zeros(buffer: Array, end: int) -> bool:
    """Whether a zeroed block may have begun inside the record that ends here.

    For formats without checksums. Zeros that last to the end of the file are taken for padding.
    """
    if end + 1 >= len(buffer) or buffer[end - 1] or buffer[end] or buffer[end + 1]:
        return False
    while end < len(buffer) and buffer[end] == 0:
        end += 1
    return end < len(buffer)


def damage_warnings(scan: Array, size: int) -> list[str]:
    _, good_end, lost_bytes, places, *_ = scan.item()
    warnings = []
    if places:
        where = "one place" if places == 1 else f"{places:,} places"
        warnings.append(f"Skipped {lost_bytes:,} damaged bytes in {where}.")
    if (tail := size - good_end) > 0:
        warnings.append(f"The log is cut short or damaged at its end: skipped {tail:,} bytes.")
    return warnings


def undefined_warnings(scan: Array) -> list[str]:
    count = scan["refused"].item()
    return [f"Skipped records whose definition is lost: about {count:,}."] * (count > 0)


def new_slots() -> Array:
    """A hash table from keys to groups, for `group_of`."""
    return np.zeros(2**_SLOT_BITS, np.uint16)


@helper()
def group_of(state: Any, slots: Array, keys: Array, key: int) -> int:
    """Numbers keys as they first appear. All that exceed `keys` share its last place."""
    slot = (key * 0x2545F4914F6CDD1D) >> 40 & (2**_SLOT_BITS - 1)
    while slots[slot] and keys[slots[slot] - 1] != key:
        slot = (slot + 1) & (2**_SLOT_BITS - 1)
    if not slots[slot]:
        if state.groups == len(keys):
            return len(keys) - 1
        keys[state.groups] = key
        state.groups += 1
        slots[slot] = state.groups
    return slots[slot] - 1


def require_few(kinds: int) -> None:
    if kinds >= MAX_GROUPS:
        raise MavdeckError(f"the log is over the limit of {MAX_GROUPS:,} kinds of message")


@kernel()
def _count(records: Array, counts: Array) -> None:
    for i in range(len(records)):
        counts[records[i].group] += 1


def count_groups(records: Array, groups: int) -> Array:
    counts = np.zeros(groups, np.int64)
    _count(records, counts)
    return counts


@kernel()
def _scatter(buffer: Array, records: Array, places: Array, rows: Array, t_s: Array) -> None:
    for i in range(len(records)):
        record = records[i]
        place = places[record.group]
        source, target = np.uint64(record.offset), np.uint64(place.byte)
        for k in range(np.uint64(min(record.length, place.size))):
            rows[target + k] = buffer[source + k]
        t_s[place.row] = place.latest_s = max(place.latest_s, record.time)
        place.byte += place.size
        place.row += 1


def gather(
    buffer: Array,
    records: Array,
    dtypes: Sequence[np.dtype[Any] | None],
    progress: ProgressReporter,
    is_writable: bool = False,
) -> dict[int, Rows]:
    """The rows of each group that has any, in one pass. A table's times never decrease.

    Short payloads are filled with zeros and long ones cut. A group without a dtype gives no fields.
    The buffer is released on the way.
    """
    counts = count_groups(records, len(dtypes)).tolist()
    starts, byte, row = [], 0, 0
    for count, dtype in zip(counts, dtypes, strict=True):
        size = 0 if dtype is None else dtype.itemsize
        starts.append((byte, row, size, 0.0))
        byte, row = byte + count * size, row + count
    places = np.array(starts, _PLACE)
    rows, t_s = np.zeros(byte, np.uint8), np.empty(len(records))
    for first in range(0, len(records), _BATCH_RECORDS):
        if first:
            release(buffer, int(records["offset"][first]))
            progress(first / len(records))
        _scatter(buffer, records[first : first + _BATCH_RECORDS], places, rows, t_s)
    t_s.setflags(write=False)
    rows.setflags(write=is_writable)
    gathered = {}
    for group, count in enumerate(counts):
        if count:
            (byte, row, _, _), dtype = starts[group], dtypes[group]
            data = np.ndarray(count, _NO_FIELDS if dtype is None else dtype, rows, byte)
            gathered[group] = _new_rows((t_s[row : row + count], data))
    return gathered
