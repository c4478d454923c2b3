"""The intact messages of an MCAP. The library's readers give up at the first damage."""

import heapq
import io
import mmap
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Header, Message, Schema, Statistics
from mcap.stream_reader import breakup_chunk

from onboard.common.errors import MavdeckError
from onboard.replay.datasets.dataset import Warn

MAGIC = b"\x89MCAP0\r\n"
MAX_CHUNK_BYTES = 2**30

_RECORD = struct.Struct("<BQ")  # opcode, length
_CHUNK = struct.Struct("<QQQ4xI")  # first and last time, size unpacked, length of its compression
_FOOTER = struct.Struct("<9xQ12x8s")  # where the summary starts, magic
_MESSAGE_TIME = struct.Struct("<6xQ8x")
_CHUNK_START = re.compile(rb"\x06.{4}\0{4}.{28}(?:\x04\0\0\0zstd|\x03\0\0\0lz4|\0{4})", re.S)
_DESCRIPTIONS: dict[int, Any] = {
    Opcode.HEADER: Header,
    Opcode.SCHEMA: Schema,
    Opcode.CHANNEL: Channel,
    Opcode.STATISTICS: Statistics,
}


class _Piece(NamedTuple):
    """A chunk, or a message outside any."""

    first_ns: int
    start: int
    end: int
    is_chunk: bool


class McapFile:
    """Damage costs the chunks that it touches, and is named once."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.path = path
        self.profile: str | None = None
        self.schemas: dict[int, Schema] = {}
        self.channels: dict[int, Channel] = {}
        self.statistics: Statistics | None = None
        self.is_damaged = False
        self._warn = warn
        self._pieces: list[_Piece] = []
        with self._mapped() as content:
            if not self._walk(content):
                self._note_damage()

    def messages(self, by_time: bool = False) -> Iterator[tuple[Channel, Message]]:
        """In the file's order, or else by the time of recording."""
        for message in self._by_time() if by_time else self._in_file_order():
            if channel := self.channels.get(message.channel_id):
                yield channel, message
            else:
                self._note_damage()

    def _in_file_order(self) -> Iterator[Message]:
        with self._mapped() as content:
            for piece in self._pieces:
                yield from self._unpack(content, piece)

    def _by_time(self) -> Iterator[Message]:
        waiting: list[tuple[int, int, int, Message]] = []
        with self._mapped() as content:
            for piece in sorted(self._pieces):
                while waiting and waiting[0][0] < piece.first_ns:
                    yield heapq.heappop(waiting)[-1]
                for number, message in enumerate(self._unpack(content, piece)):
                    heapq.heappush(waiting, (message.log_time, piece.start, number, message))
        yield from (entry[-1] for entry in sorted(waiting))

    @contextmanager
    def _mapped(self) -> Iterator[mmap.mmap | bytes]:
        try:
            with self.path.open("rb") as file:
                if not file.read(1):
                    yield b""
                    return
                with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                    yield content
        except OSError as error:
            raise MavdeckError(f"cannot read {self.path}: {error.strerror}") from error

    def _note_damage(self) -> None:
        if not self.is_damaged:
            self.is_damaged = True
            self._warn(f"{self.path.name} is cut short or damaged: what is intact is used")

    def _walk(self, content: mmap.mmap | bytes) -> bool:
        """Finds the pieces without unpacking them. Whether all was in order."""
        summary_at, magic = _FOOTER.unpack(content[-_FOOTER.size :].rjust(_FOOTER.size))
        summary_at *= magic == MAGIC
        at, search_from, is_whole = len(MAGIC), 0, magic == MAGIC == content[: len(MAGIC)]
        while at != len(content) - len(MAGIC) or magic != MAGIC:
            pieces = len(self._pieces)
            if end := self._take(content, at):
                search_from = at + 1 if len(self._pieces) > pieces else search_from
                at = end
                continue
            # From within the last piece, which may have lost bytes and so hide the next.
            is_whole = False
            if found := _CHUNK_START.search(content, search_from):
                at = found.start()
            elif search_from <= summary_at < len(content):
                at = summary_at
            else:
                break
            search_from = at + 1
        return is_whole

    def _take(self, content: mmap.mmap | bytes, at: int) -> int | None:
        """Where the record ends, if one stands here."""
        try:
            opcode, length = _RECORD.unpack_from(content, at)
            start, end = at + _RECORD.size, at + _RECORD.size + length
            if not opcode or end > len(content):
                return None
            if opcode == Opcode.CHUNK:
                first_ns, _, size, name_bytes = _CHUNK.unpack_from(content, start)
                data_at = start + _CHUNK.size + name_bytes + 8
                if data_at + struct.unpack_from("<Q", content, data_at - 8)[0] != end:
                    return None
                if size > MAX_CHUNK_BYTES:
                    return None
                self._pieces.append(_Piece(first_ns, start, end, True))
            elif opcode == Opcode.MESSAGE and length >= _MESSAGE_TIME.size:
                (time_ns,) = _MESSAGE_TIME.unpack_from(content, start)
                self._pieces.append(_Piece(time_ns, start, end, False))
            elif opcode in _DESCRIPTIONS:
                self._learn(_DESCRIPTIONS[opcode].read(_stream(content[start:end])))
        except Exception:  # damage comes out of the library as any error
            return None
        return end

    def _unpack(self, content: mmap.mmap | bytes, piece: _Piece) -> list[Message]:
        body = content[piece.start : piece.end]
        try:
            if not piece.is_chunk:
                return [Message.read(_stream(body), len(body))]
            records = breakup_chunk(Chunk.read(_stream(body)), validate_crc=True)
        except Exception:
            self._note_damage()
            return []
        for record in records:
            if not isinstance(record, Message):
                self._learn(record)
        return [record for record in records if isinstance(record, Message)]

    def _learn(self, record: object) -> None:
        match record:
            case Header():
                self.profile = record.profile
            case Schema():
                self.schemas[record.id] = record
            case Channel():
                self.channels[record.id] = record
            case Statistics():
                self.statistics = record


def _stream(data: bytes) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(data))
