"""Messages outside our dialect, such as PX4's events, for those who only pass frames on.

A checksum ends with a byte that depends on the message's type. Trying all 256 finds it, and the
frame can then be renumbered or signed. One damaged frame in 256 gets a wrong byte this way, so its
receiver, who knows the right one, still drops it.
"""

import re
from typing import Any

from onboard.protocol.dialect import LAYOUTS, Layout
from onboard.protocol.framing import (
    MAGIC_V2,
    SIGNATURE_BYTES,
    SIGNED_FLAG,
    Message,
    Parser,
    checksum,
)

_NAMES = {410: "EVENT", 435: "AVAILABLE_MODES"}
# A frame's start, or as much of one as has arrived.
_START = re.compile(rb"\xfe|\xfd(?:.[\0\1]|.?\Z)", re.DOTALL)
_MAX_LAYOUTS = 256


def name_of(message_id: int) -> str:
    layout = LAYOUTS.get(message_id)
    return layout.name if layout else _NAMES.get(message_id, f"UNKNOWN_{message_id}")


class ForeignLayout(Layout):
    """It has no fields."""

    def __init__(self, message_id: int, crc_extra: int) -> None:
        self.id, self.name, self.crc_extra = message_id, name_of(message_id), crc_extra
        self.size, self.units, self.field_names, self.instance_field = 255, {}, [], None

    def unpack(self, payload: bytes) -> dict[str, Any]:
        return {}


class RoutingParser(Parser):
    """It gives foreign messages too."""

    def __init__(self) -> None:
        super().__init__()
        self._held = b""
        self._extras: dict[int, int] = {}

    def feed(self, data: bytes) -> list[Message]:
        buffer, messages, at = self._held + data, [], 0
        while (found := _START.search(buffer, at)) and (at := found.start()) + 3 <= len(buffer):
            size = buffer[at + 1] + 8
            if buffer[at] == MAGIC_V2:
                size += 4 + SIGNATURE_BYTES * (buffer[at + 2] & SIGNED_FLAG)
            if at + size > len(buffer):
                break
            if message := self._checked(buffer[at : at + size]):
                messages.append(message)
            at += size if message else 1
        self._held = buffer[at:] if found else b""
        return messages

    def _checked(self, frame: bytes) -> Message | None:
        message_id = int.from_bytes(frame[7:10], "little")
        if frame[0] != MAGIC_V2 or message_id in LAYOUTS:
            return next((m for m in Parser().feed(frame) if len(m.raw) == len(frame)), None)
        end = 10 + frame[1]
        body, crc = frame[1:end], int.from_bytes(frame[end : end + 2], "little")
        for extra in (self._extras.get(message_id, 0), *range(256)):
            if checksum(body, extra) == crc:
                if len(self._extras) < _MAX_LAYOUTS:
                    self._extras[message_id] = extra
                return Message(frame, ForeignLayout(message_id, extra))
        return None
