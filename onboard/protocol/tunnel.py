"""Payloads of any size in TUNNEL messages, so that autopilots route them and logs keep them.

Each TUNNEL starts with the payload's version (u8), frame number (u16), and this chunk's index and
the count of chunks (u8 each). A frame is handed on only when it is whole.
"""

import struct
from collections import Counter
from enum import IntEnum
from typing import Any, NamedTuple

_HEADER = struct.Struct("<BHBB")
CHUNK_BYTES = 128 - _HEADER.size
MAX_FRAME_BYTES = 255 * CHUNK_BYTES
PATIENCE_S = 5.0  # for a frame's next chunk
_MAX_PARTIAL = 32


class PayloadType(IntEnum):
    """In MAVLink's experimental range. A number, once used, keeps its meaning."""

    PARAMETER_INFO_REQUEST = 0xD400
    PARAMETER_INFO = 0xD401
    SIMULATED_ROOM = 0xD402


class Frame(NamedTuple):
    t_s: float  # when its last chunk arrived
    payload_type: int
    version: int
    number: int
    data: bytes


class Splitter:
    """Numbers the frames of each payload type."""

    def __init__(self) -> None:
        self._sent: Counter[int] = Counter()

    def split(self, payload_type: int, version: int, data: bytes) -> list[dict[str, Any]]:
        """The fields of the TUNNEL messages, without a target."""
        if len(data) > MAX_FRAME_BYTES:
            raise ValueError(f"a tunnel frame holds {MAX_FRAME_BYTES} bytes, not {len(data)}")
        number = self._sent[payload_type] & 0xFFFF
        self._sent[payload_type] += 1
        parts = [data[at : at + CHUNK_BYTES] for at in range(0, len(data) or 1, CHUNK_BYTES)]
        chunks = [_HEADER.pack(version, number, i, len(parts)) + p for i, p in enumerate(parts)]
        return [
            {"payload_type": payload_type, "payload_length": len(chunk), "payload": chunk}
            for chunk in chunks
        ]


class Joiner:
    """Rebuilds one sender's frames from chunks that may be lost, repeated or out of order."""

    def __init__(self) -> None:
        self._partial: dict[tuple[int, int, int, int], tuple[float, dict[int, bytes]]] = {}

    def add(self, t_s: float, payload_type: int, chunk: bytes) -> Frame | None:
        """`chunk` is a TUNNEL's payload, cut to its `payload_length`."""
        if len(chunk) < _HEADER.size:
            return None
        version, number, index, count = _HEADER.unpack_from(chunk)
        if index >= count:
            return None
        # Numbers start again when the sender reboots, so old chunks must not linger.
        self._partial = {k: v for k, v in self._partial.items() if abs(t_s - v[0]) < PATIENCE_S}
        key = (payload_type, version, number, count)
        _, parts = self._partial.pop(key, (t_s, {}))
        parts[index] = chunk[_HEADER.size :]
        if len(parts) < count:
            self._partial[key] = (t_s, parts)
            if len(self._partial) > _MAX_PARTIAL:
                del self._partial[next(iter(self._partial))]
            return None
        return Frame(t_s, payload_type, version, number, b"".join(parts[i] for i in range(count)))
