"""Finding the records of a binary DataFlash log: two magic bytes, a type, and its payload."""

import struct

import numpy as np

from gcs.logs.dataflash_format import BINARY_TYPES, DataFlashScan, Format, parse_format
from gcs.logs.log import text_of
from gcs.logs.progress import ProgressReporter
from gcs.logs.records import (
    MAX_GROUPS,
    accept,
    damage_warnings,
    new_scan,
    require_few,
    runs_into_zeros,
    scan_batches,
    undefined_warnings,
)
from onboard.common.kernels import borrowed, helper, kernel
from onboard.geometry.arrays import Array

_HEADER_BYTES = 3
_FMT_TYPE, _FMT_BYTES = 0x80, 89
_LABELS_AT = 25
_FMT = struct.Struct("<BB4s16s64s")
_CODE_SIZES = np.array(
    [np.dtype(BINARY_TYPES[chr(c)]).itemsize if chr(c) in BINARY_TYPES else 0 for c in range(256)]
)


@helper()
def _has_magic(buffer: Array, at: int) -> bool:
    """As far as the file goes."""
    size = len(buffer)
    return at >= size or (buffer[at] == 0xA3 and (at + 1 == size or buffer[at + 1] == 0x95))


@kernel()
def _is_overlaid(buffer: Array, at: int, end: int, lengths: Array) -> bool:
    """Whether another record starts inside this one, which must then have lost bytes."""
    for inner in range(at + 2, min(end, len(buffer) - 2)):
        length = lengths[buffer[inner + 2]]
        if length and _has_magic(buffer, inner) and _has_magic(buffer, inner + length):
            return True
    return False


@kernel()
def _is_new_format(buffer: Array, payload: int, known_at: int, code_sizes: Array) -> bool:
    """Whether a FMT adds up, and differs from the one at `known_at`."""
    size, is_understood = _HEADER_BYTES, True
    for at in range(payload + 6, payload + 22):
        if not buffer[at]:
            break
        size += code_sizes[buffer[at]]
        is_understood &= code_sizes[buffer[at]] > 0
    length = buffer[payload + 1]
    if buffer[payload] == _FMT_TYPE or length < size or (is_understood and length != size):
        return False
    differs = known_at == 0
    for i in range(_FMT_BYTES - _HEADER_BYTES):
        differs |= buffer[payload + i] != buffer[known_at + i]
    return differs


@kernel()
def _fill(
    buffer: Array,
    scan: Array,
    stop: int,
    out: Array,
    lengths: Array,
    groups: Array,
    defined_at: Array,
    code_sizes: Array,
) -> int:
    buffer, lengths = borrowed(buffer), borrowed(lengths)
    state, count = scan[0], 0
    while state.at < stop and count < len(out):
        at = state.at
        state.at += 1
        if at + _HEADER_BYTES > len(buffer) or not _has_magic(buffer, at):
            continue
        kind = buffer[at + 2]
        payload, end = at + _HEADER_BYTES, at + lengths[kind]
        if end == at or end > len(buffer):
            state.refused += end == at and (at == state.good_end or state.refused > 0)
            continue
        # With no checksum, a record is judged by what stands on either side of it. A FMT that
        # has lost its last labels is still worth all the records that it defines.
        if not _has_magic(buffer, end) and (
            at != state.good_end
            or (
                runs_into_zeros(buffer, end) and not (kind == _FMT_TYPE and buffer[at + _LABELS_AT])
            )
            or _is_overlaid(buffer, at, end, lengths)
        ):
            continue
        accept(state, out[count], at, end, payload, end - payload)
        out[count].group = groups[kind]
        count += 1
        if kind == _FMT_TYPE and state.groups < len(defined_at):
            defined = buffer[payload]
            if _is_new_format(buffer, payload, defined_at[groups[defined]], code_sizes):
                lengths[defined], groups[defined] = buffer[payload + 1], state.groups
                defined_at[state.groups] = payload
                state.groups += 1
    return count


def scan(buffer: Array, progress: ProgressReporter) -> DataFlashScan:
    """A type may be defined again part-way, so each distinct FMT opens a group. Group 0 is FMT."""
    state, defined_at = new_scan(), np.zeros(MAX_GROUPS, np.int64)
    lengths, groups = np.zeros(256, np.int64), np.zeros(256, np.int64)
    lengths[_FMT_TYPE], state["groups"] = _FMT_BYTES, 1
    records = scan_batches(_fill, buffer, state, progress, lengths, groups, defined_at, _CODE_SIZES)
    require_few(state["groups"][0])
    formats: list[Format | None] = [parse_format("FMT", "", "")]
    for payload in defined_at[1 : state["groups"][0]].tolist():
        _, _, name, codes, labels = _FMT.unpack_from(buffer.data, payload)
        is_fmt = text_of(name) == "FMT"  # under another type, which only damage brings about
        formats.append(None if is_fmt else parse_format(*map(text_of, (name, codes, labels))))
    warnings = damage_warnings(state, len(buffer)) + undefined_warnings(state)
    return DataFlashScan(buffer, records, formats, warnings)
