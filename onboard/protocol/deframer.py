"""Frames out of a byte stream, also those of message types that we do not know.

PX4 sends several. Left out, they would read as loss and be missing from the recording.
"""

from typing import NamedTuple

from onboard.protocol.dialect import LAYOUTS
from onboard.protocol.framing import MAGIC_V2, SIGNATURE_BYTES, SIGNED_FLAG, Message, Parser

_OVERHEAD_BYTES = 12
_MAX_TAIL_BYTES = 4096


class UnknownFrame(NamedTuple):
    raw: bytes
    seq: int
    system: int
    component: int


def _unknown_frames(gap: bytes) -> list[UnknownFrame]:
    """Their checksums cannot be tested, so they must fill the gap between intact frames exactly."""
    frames = []
    while len(gap) > _OVERHEAD_BYTES and gap[0] == MAGIC_V2 and gap[2] in (0, SIGNED_FLAG):
        size = _OVERHEAD_BYTES + gap[1] + (SIGNATURE_BYTES if gap[2] else 0)
        if size > len(gap) or int.from_bytes(gap[7:10], "little") in LAYOUTS:
            break
        frames.append(UnknownFrame(gap[:size], gap[4], gap[5], gap[6]))
        gap = gap[size:]
    return [] if gap else frames


class Deframer:
    def __init__(self) -> None:
        self._parser = Parser()
        self._tail = b""

    def feed(self, data: bytes) -> list[Message | UnknownFrame]:
        buffer, end = self._tail + data, 0
        frames: list[Message | UnknownFrame] = []
        for message in self._parser.feed(data):
            start = buffer.find(message.raw, end)
            if start > end:
                frames += _unknown_frames(buffer[end:start])
            frames.append(message)
            end = start + len(message.raw)
        self._tail = buffer[end:][-_MAX_TAIL_BYTES:]
        return frames
