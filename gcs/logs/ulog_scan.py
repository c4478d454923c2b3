"""Finding the messages of a ULog: a size, a type letter, and the payload."""

import struct
from typing import Any, NamedTuple

import numpy as np

from gcs.logs.log import text_of
from gcs.logs.progress import ProgressReporter
from gcs.logs.records import (
    accept,
    damage_warnings,
    joined,
    new_scan,
    require_few,
    runs_into_zeros,
    scan_batches,
    undefined_warnings,
)
from gcs.logs.ulog_format import Formats, TopicLayout
from onboard.common.errors import MavdeckError
from onboard.common.kernels import borrowed, helper, kernel
from onboard.geometry.arrays import Array

# Messages other than data are grouped by their letter, and topics are numbered on from here.
FIRST_TOPIC = 128
NEXT_LOG = ord("o")  # the header of a log that is joined on; its magic has this for a letter

_FILE_HEADER = struct.Struct("<7sBQ")
_FILE_HEADER_BYTES = _FILE_HEADER.size
_MAGIC = tuple(b"ULog\x01\x12\x35")
_STAMPED_BYTES = 10
_FLAGS = struct.Struct("<Hc8x8s3Q")
_DATA_APPENDED = 1
_HEADER_BYTES = 3
_A, _B, _C, _D, _F, _I, _L, _M, _O, _P, _Q, _R, _S, _Z = b"ABCDFILMOPQRSZ"
_LEVEL_0, _LEVEL_7, _SPACE, _TILDE = b"07 ~"
_SUBSCRIPTION = np.dtype([("group", "u2"), ("least", "i4"), ("most", "i4")])
_LONGEST_AFTER_DAMAGE = 4096
_UNDEFINED = TopicLayout([("timestamp", np.dtype("<u8"), 0)], _LONGEST_AFTER_DAMAGE)  # as all begin


class Topic(NamedTuple):
    name: str
    instance: int
    dtype: np.dtype[Any]
    is_defined: bool


class UlogScan(NamedTuple):
    records: Array
    topics: list[Topic]
    start_us: int  # 0 where the header is lost
    warnings: list[str]


@helper()
def _u16(buffer: Array, at: int) -> int:
    return int(buffer[at]) | int(buffer[at + 1]) << 8


@kernel()
def _is_text(buffer: Array, at: int, end: int) -> bool:
    is_text = at < end
    while is_text and at < end:
        is_text = _SPACE <= buffer[at] <= _TILDE
        at += 1
    return is_text


@kernel()
def _makes_sense(buffer: Array, at: int, end: int) -> bool:
    """Whether a message that is not data is what its letter says."""
    kind, payload = buffer[at + 2], at + _HEADER_BYTES
    size = end - payload
    if kind == _F:
        return _is_text(buffer, payload, end)
    if kind == _A:
        return _is_text(buffer, payload + 3, end)
    if kind in (_I, _P, _M, _Q):
        key = payload + 1 + (kind in (_M, _Q))
        return (
            key < end
            and key + buffer[key - 1] <= end
            and _is_text(buffer, key, key + buffer[key - 1])
        )
    if kind in (_L, _C):
        return size >= 9 + 2 * (kind == _C) and _LEVEL_0 <= buffer[payload] <= _LEVEL_7
    if kind in (_O, _R):
        return size == 2
    return (kind == _S and size == 8) or (kind == _B and size >= 40)


@kernel()
def _is_message(buffer: Array, at: int, subscriptions: Array) -> bool:
    end = at + _HEADER_BYTES + _u16(buffer, at)
    if end > len(buffer) or end < at + _HEADER_BYTES + 2:
        return False
    if buffer[at + 2] != _D:
        return _makes_sense(buffer, at, end)
    subscription = subscriptions[_u16(buffer, at + _HEADER_BYTES)]
    return 0 < subscription.least <= end - at - _HEADER_BYTES - 2 <= subscription.most


@kernel()
def _is_undefined(buffer: Array, at: int, subscriptions: Array) -> bool:
    """Whether this is data of a usual size, for a topic that has not been named."""
    is_usual = _STAMPED_BYTES <= _u16(buffer, at) <= _LONGEST_AFTER_DAMAGE
    return is_usual and subscriptions[_u16(buffer, at + _HEADER_BYTES)].least == 0


@kernel()
def _is_file_header(buffer: Array, at: int) -> bool:
    is_header = at + _FILE_HEADER_BYTES <= len(buffer)
    for i in range(len(_MAGIC)):
        is_header = is_header and buffer[at + i] == _MAGIC[i]
    return is_header


@kernel()
def _fill(buffer: Array, scan: Array, stop: int, out: Array, subscriptions: Array) -> int:
    """Returns early after a definition, which the caller must learn before the scan goes on."""
    buffer, subscriptions = borrowed(buffer), borrowed(subscriptions)
    state, count = scan[0], 0
    while state.at < stop and count < len(out):
        at = state.at
        state.at += 1
        if at + _HEADER_BYTES > len(buffer):
            continue
        kind, payload = buffer[at + 2], at + _HEADER_BYTES
        end = payload + _u16(buffer, at)
        if kind == NEXT_LOG and _is_file_header(buffer, at):
            accept(state, out[count], at, at + _FILE_HEADER_BYTES, at + 8, 8)
            out[count].group = kind
            count += 1
        in_step = at == state.good_end
        if not _A <= kind <= _Z or end > len(buffer):
            continue
        if not in_step and kind != _D and end - at > _LONGEST_AFTER_DAMAGE:
            continue
        # With no checksum, a message is judged by what stands on either side of it.
        is_last = end + _HEADER_BYTES > len(buffer)
        is_followed = is_last or buffer[end + 2] == _D or _is_message(buffer, end, subscriptions)
        if not _is_message(buffer, at, subscriptions):
            is_newer_kind = kind not in (_A, _B, _C, _D, _F, _I, _L, _M, _O, _P, _Q, _R, _S)
            if kind == _D and in_step and is_followed and _is_undefined(buffer, at, subscriptions):
                state.refused += 1
                state.at = state.good_end = end
            if not (is_newer_kind and in_step and is_followed):
                continue
        elif in_step:
            if not is_followed and runs_into_zeros(buffer, end):
                continue
        elif not is_followed:
            continue
        record = out[count]
        count += 1
        if kind == _D:
            accept(state, record, at, end, payload + 2, end - payload - 2)
            record.group = subscriptions[_u16(buffer, payload)].group
        else:
            accept(state, record, at, end, payload, end - payload)
            record.group = kind
            if kind in (_A, _F):
                break
    return count


def _appended_offsets(buffer: Array) -> list[int]:
    """Where the logger added data after a crash, perhaps in the middle of a message."""
    if len(buffer) < _FILE_HEADER.size + _FLAGS.size:
        return []
    _, kind, incompatible, *offsets = _FLAGS.unpack_from(buffer.data, _FILE_HEADER.size)
    if kind != b"B":
        return []
    if int.from_bytes(incompatible, "little") & ~_DATA_APPENDED:
        raise MavdeckError("this ULog uses a feature newer than this Mavdeck reads. Upgrade it.")
    return sorted(offset for offset in offsets if _FILE_HEADER.size < offset < len(buffer))


class _Scanner:
    def __init__(self) -> None:
        self.topics: dict[Topic, int] = {}
        self._formats = Formats()
        self._subscriptions = np.zeros(2**16, _SUBSCRIPTION)

    def fill(self, buffer: Array, scan: Array, stop: int, out: Array) -> int:
        count = 0
        while found := _fill(buffer, scan, stop, out[count:], self._subscriptions):
            count += found
            offset, _, length, kind = out[count - 1].item()
            payload = buffer[offset : offset + length].tobytes()
            if kind == _F:
                self._formats.define(text_of(payload))
            elif kind == _A:
                self._subscribe(payload[0], payload[1] | payload[2] << 8, text_of(payload[3:]))
        return count

    def _subscribe(self, instance: int, message_id: int, name: str) -> None:
        layout = self._formats.layout(name) or _UNDEFINED
        topic = Topic(name, instance, layout.dtype, layout is not _UNDEFINED)
        group = self.topics.setdefault(topic, FIRST_TOPIC + len(self.topics))
        require_few(group)
        self._subscriptions[message_id] = (group, topic.dtype.itemsize, layout.size)


def scan(buffer: Array, progress: ProgressReporter) -> UlogScan:
    if len(buffer) < _FILE_HEADER.size:
        raise MavdeckError("this ULog is cut within its header")
    magic, _, start_us = _FILE_HEADER.unpack_from(buffer.data)
    scanner, state, sections = _Scanner(), new_scan(_FILE_HEADER.size), []
    for offset in _appended_offsets(buffer):
        share = progress.part(0.0, offset / len(buffer))
        sections.append(scan_batches(scanner.fill, buffer[:offset], state, share))
        state["at"] = state["good_end"] = offset
    sections.append(scan_batches(scanner.fill, buffer, state, progress))
    warnings = damage_warnings(state, len(buffer)) + undefined_warnings(state)
    if not magic.startswith(b"ULog"):
        start_us, warnings = 0, ["The log's header is damaged.", *warnings]
    return UlogScan(joined(sections), list(scanner.topics), start_us, warnings)
