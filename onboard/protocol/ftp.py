"""The payload of FILE_TRANSFER_PROTOCOL, which is MAVLink FTP's packet."""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

MESSAGE = "FILE_TRANSFER_PROTOCOL"
BLOCK_BYTES = 239  # the most data that a packet holds
FRAME_BYTES = 266  # of a full one on the link

_HEADER = struct.Struct("<HBBBBBxI")


class Opcode(IntEnum):
    TERMINATE_SESSION = 1
    RESET_SESSIONS = 2
    OPEN_FILE_RO = 4
    READ_FILE = 5
    BURST_READ_FILE = 15
    ACK = 128
    NAK = 129


class Nak(IntEnum):
    """The first byte of a NAK's data."""

    FAIL = 1
    FAIL_ERRNO = 2
    INVALID_DATA_SIZE = 3
    INVALID_SESSION = 4
    NO_SESSIONS_AVAILABLE = 5
    EOF = 6
    UNKNOWN_COMMAND = 7
    FILE_EXISTS = 8
    FILE_PROTECTED = 9
    FILE_NOT_FOUND = 10


class Packet(NamedTuple):
    """A reply's `seq` is one more than its request's."""

    seq: int
    session: int
    opcode: int
    size: int = 0  # of the data; in a request to read, of the data wanted
    request_opcode: int = 0
    burst_complete: int = 0
    offset: int = 0
    data: bytes = b""

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        packet = cls(*_HEADER.unpack_from(payload.ljust(_HEADER.size, b"\0")))
        return packet._replace(data=payload[_HEADER.size : _HEADER.size + packet.size])

    def encode(self) -> bytes:
        return _HEADER.pack(self.seq & 0xFFFF, *self[1:-1]) + self.data

    @property
    def error(self) -> int | None:
        """None unless it is a NAK."""
        return (self.data or b"\1")[0] if self.opcode == Opcode.NAK else None

    def refusal(self, error: Nak) -> "Packet":
        """The reply that turns this request away."""
        return Packet(self.seq + 1, self.session, Opcode.NAK, 1, self.opcode, data=bytes([error]))
