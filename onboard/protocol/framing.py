"""MAVLink 1 and 2 frames to messages and back."""

import re
import struct
from typing import Any

from fastcrc.crc16 import mcrf4xx

from onboard.protocol.dialect import LAYOUTS, Layout, layout_named

MAGIC_V1, MAGIC_V2 = 0xFE, 0xFD
SIGNED_FLAG = 0x01
SIGNATURE_BYTES = 13
RADIO_SOURCE = (51, 68)  # system and component of a radio's own status reports

_MAGIC = re.compile(b"[\xfd\xfe]")
# MAVLink 1, 2, and 2 with a signature. Each group runs from the length to the checksum.
_HEARTBEAT_AT_END = re.compile(
    rb"(?:\xfe(\x09...\0.{11})|\xfd(\x09\0....\0\0\0.{11})|\xfd(\x09\1....\0\0\0.{11}).{13})\Z",
    re.DOTALL,
)
_LONGEST_HEARTBEAT_BYTES = 34


def checksum(frame_body: bytes, crc_extra: int) -> int:
    """Over all that lies between the magic byte and the checksum."""
    return mcrf4xx(frame_body + bytes((crc_extra,)))


class Message:
    """One intact frame. Fields are decoded on first use: `message["roll"]`."""

    __slots__ = ("_fields", "component", "layout", "name", "payload", "raw", "seq", "system")

    def __init__(self, raw: bytes, layout: Layout) -> None:
        self.raw = raw
        self.layout = layout
        self.name = layout.name
        at, start = (4, 10) if raw[0] == MAGIC_V2 else (2, 6)
        self.seq, self.system, self.component = raw[at : at + 3]
        # MAVLink 2 cuts trailing zeros, and a newer sender may add fields that we do not know.
        self.payload = raw[start : start + min(raw[1], layout.size)].ljust(layout.size, b"\0")
        self._fields: dict[str, Any] | None = None

    @property
    def version(self) -> int:
        return 2 if self.raw[0] == MAGIC_V2 else 1

    @property
    def fields(self) -> dict[str, Any]:
        if self._fields is None:
            self._fields = self.layout.unpack(self.payload)
        return self._fields

    def __getitem__(self, field: str) -> Any:
        if self._fields is None and (reader := self.layout.readers.get(field)):
            return reader.unpack_from(self.payload)[0]
        return self.fields[field]

    def is_for(self, system: int, component: int) -> bool:
        """Addressed to this component, or to everyone."""
        fields = self.fields
        target_system = fields.get("target_system", 0)
        return target_system in (0, system) and fields.get("target_component", 0) in (0, component)

    def __repr__(self) -> str:
        return f"<{self.name} from {self.system}:{self.component} {self.fields}>"


class Parser:
    """Finds frames in a byte stream. After damage it searches again from the very next byte."""

    _takes_foreign = False

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[Message]:
        buffer = self._pending + data
        messages: list[Message] = []
        at, size = 0, len(buffer)
        while at < size:
            if buffer[at] not in (MAGIC_V1, MAGIC_V2):
                found = _MAGIC.search(buffer, at)
                at = found.start() if found else size
                continue
            is_v2 = buffer[at] == MAGIC_V2
            header_end = at + (10 if is_v2 else 6)
            if header_end > size:
                break
            flags = buffer[at + 2] if is_v2 else 0
            message_id = int.from_bytes(buffer[at + (7 if is_v2 else 5) : header_end], "little")
            layout = LAYOUTS.get(message_id)
            if flags & ~SIGNED_FLAG or (layout is None and not (is_v2 and self._takes_foreign)):
                at += 1
                continue
            crc_at = header_end + buffer[at + 1]
            end = crc_at + 2 + (SIGNATURE_BYTES if flags else 0)
            if end > size:
                if not _ends_with_heartbeat(buffer[at + 1 :]):
                    break
                at += 1
                continue
            body, crc = buffer[at + 1 : crc_at], buffer[crc_at] | buffer[crc_at + 1] << 8
            layout = layout or self._foreign_layout(message_id, body, crc)
            if layout is None or crc != checksum(body, layout.crc_extra):
                at += 1
                continue
            messages.append(Message(buffer[at:end], layout))
            at = end
        self._pending = buffer[at:]
        return messages

    def _foreign_layout(self, message_id: int, body: bytes, crc: int) -> Layout | None:
        return None


def _ends_with_heartbeat(data: bytes) -> bool:
    """Then a frame that is still short was cut, or was noise.

    On a quiet link the bytes that it claims would take seconds, and hold up every order behind it.
    """
    found = _HEARTBEAT_AT_END.search(data, max(len(data) - _LONGEST_HEARTBEAT_BYTES, 0))
    if found is None:
        return False
    frame = found[found.lastindex or 0]
    return int.from_bytes(frame[-2:], "little") == checksum(frame[:-2], LAYOUTS[0].crc_extra)


class Encoder:
    """Numbers and frames one component's messages, so encode them in the order of sending."""

    def __init__(self, system: int, component: int, version: int = 2) -> None:
        self.system = system
        self.component = component
        self.version = version
        self._seq = 0

    def encode(self, name: str, /, **fields: Any) -> bytes:
        layout = layout_named(name)
        return self.frame(layout, layout.pack(fields))

    def frame(self, layout: Layout, payload: bytes) -> bytes:
        source = (self._seq, self.system, self.component)
        self._seq = (self._seq + 1) & 0xFF
        if self.version == 1 and layout.id < 256:
            payload = payload[: layout.size_v1]
            header = bytes((MAGIC_V1, len(payload), *source, layout.id))
        else:
            payload = payload.rstrip(b"\0") or b"\0"
            header = bytes((MAGIC_V2, len(payload), 0, 0, *source))
            header += layout.id.to_bytes(3, "little")
        body = header + payload
        return body + struct.pack("<H", checksum(body[1:], layout.crc_extra))
