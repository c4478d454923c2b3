"""XBee API frames: 0x7E, a length, the data and a checksum. The data starts with its type."""

import re
from typing import NamedTuple

BROADCAST = 0xFFFF
UNKNOWN_ADDRESS = 0xFFFE  # in place of a ZigBee radio's short address

_START = 0x7E
_MAX_DATA_BYTES = 320
_NEEDS_ESCAPE = re.compile(b"[\x7e\x7d\x11\x13]")
_ESCAPED = re.compile(b"\x7d(.)", re.DOTALL)
_FAILURES = {
    0x01: "no acknowledgement",
    0x02: "the channel is busy",
    0x03: "purged",
    0x18: "the radio has no buffer free",
    0x21: "no acknowledgement from the network",
    0x22: "the radio has not joined a network",
    0x23: "addressed to itself",
    0x24: "address not found",
    0x25: "no route",
    0x74: "payload too large",
}


class Received(NamedTuple):
    address: int  # 16 bits only where an 802.15.4 radio sends under its MY
    network_address: int
    rssi_dbm: int | None
    payload: bytes


class Delivery(NamedTuple):
    frame_id: int
    status: int
    retries: int

    @property
    def failure(self) -> str | None:
        return _FAILURES.get(self.status, f"status {self.status:#04x}") if self.status else None


class Answer(NamedTuple):
    frame_id: int
    command: str
    status: int  # 0 for done, 2 for an unknown command, 3 for a bad value
    value: bytes


class ModemStatus(NamedTuple):
    status: int


Event = Received | Delivery | Answer | ModemStatus


def wrap(data: bytes, escaped: bool) -> bytes:
    body = len(data).to_bytes(2) + data + bytes((0xFF - sum(data) & 0xFF,))
    if escaped:
        body = _NEEDS_ESCAPE.sub(lambda found: bytes((0x7D, found[0][0] ^ 0x20)), body)
    return bytes((_START,)) + body


def at_command(frame_id: int, command: str, value: bytes = b"", queued: bool = False) -> bytes:
    """A value that is `queued` takes effect with the next command that is not."""
    return bytes((0x09 if queued else 0x08, frame_id)) + command.encode() + value


def transmit_802(frame_id: int, address: int, payload: bytes) -> bytes:
    kind, size = (0x01, 2) if address <= 0xFFFF else (0x00, 8)
    return bytes((kind, frame_id)) + address.to_bytes(size) + b"\0" + payload


def transmit_mesh(frame_id: int, address: int, network_address: int, payload: bytes) -> bytes:
    target = address.to_bytes(8) + network_address.to_bytes(2)
    return bytes((0x10, frame_id)) + target + b"\0\0" + payload


def interpret(data: bytes) -> Event | None:
    """None for the types that do not concern us."""
    number = int.from_bytes
    match data[0]:
        case 0x80 if len(data) >= 11:
            return Received(number(data[1:9]), UNKNOWN_ADDRESS, -data[9], data[11:])
        case 0x81 if len(data) >= 5:
            return Received(number(data[1:3]), UNKNOWN_ADDRESS, -data[3], data[5:])
        case 0x90 if len(data) >= 12:
            return Received(number(data[1:9]), number(data[9:11]), None, data[12:])
        case 0x91 if len(data) >= 18 and data[13:15] == b"\x00\x11":  # the serial data cluster
            return Received(number(data[1:9]), number(data[9:11]), None, data[18:])
        case 0x89 if len(data) >= 3:
            return Delivery(data[1], data[2], 0)
        case 0x8B if len(data) >= 7:
            return Delivery(data[1], data[5], data[4])
        case 0x88 if len(data) >= 5:
            return Answer(data[1], data[2:4].decode("latin-1"), data[4], data[5:])
        case 0x8A if len(data) >= 2:
            return ModemStatus(data[1])
    return None


class Unwrapper:
    """Finds frames in a byte stream. After damage it searches again from the very next byte."""

    def __init__(self, escaped: bool = False) -> None:
        self.escaped = escaped
        self._pending = b""

    def feed(self, data: bytes, is_idle: bool = False) -> list[Event]:
        """When the line `is_idle`, a frame that is still short had a false start."""
        buffer, events = self._pending + data, []
        at = buffer.find(_START)
        while at >= 0:
            following = buffer.find(_START, at + 1)
            body = buffer[at + 1 : at + 2 * (_MAX_DATA_BYTES + 4)]
            if self.escaped:
                body = _unescape(body.partition(bytes((_START,)))[0])
            size = int.from_bytes(body[:2].ljust(2, b"\0"))
            is_whole = len(body) >= size + 3
            has_ended = is_idle or (self.escaped and following >= 0)
            if size <= _MAX_DATA_BYTES and not is_whole and not has_ended:
                break
            if 0 < size <= _MAX_DATA_BYTES and is_whole and sum(body[2 : size + 3]) & 0xFF == 0xFF:
                if event := interpret(body[2 : size + 2]):
                    events.append(event)
                following = buffer.find(_START, at + size + 4)
            at = following
        self._pending = buffer[at:] if at >= 0 else b""
        return events


class EitherMode:
    """Reads both API modes until the radio names its own, and trusts the one that finds more."""

    def __init__(self) -> None:
        self.escaped = False
        self._unwrappers = {escaped: Unwrapper(escaped) for escaped in (False, True)}
        self._found = dict.fromkeys(self._unwrappers, 0)

    def settle(self, escaped: bool) -> None:
        self.escaped = escaped
        self._unwrappers = {escaped: self._unwrappers.get(escaped) or Unwrapper(escaped)}

    def feed(self, data: bytes, is_idle: bool = False) -> list[Event]:
        events = {mode: each.feed(data, is_idle) for mode, each in self._unwrappers.items()}
        for mode, found in events.items():
            self._found[mode] += len(found)
        self.escaped = max(events, key=self._found.__getitem__)
        return events[self.escaped]


def _unescape(body: bytes) -> bytes:
    return _ESCAPED.sub(lambda found: bytes((found[1][0] ^ 0x20,)), body.removesuffix(b"\x7d"))
