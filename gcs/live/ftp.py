"""Reading a vehicle's files over MAVLink FTP.

It reads block by block, several at a time, and never in a burst: ArduPilot's burst cannot be
stopped, and takes either all of a port or a third of it.
"""

import random
from collections import deque
from enum import Enum, auto

from gcs.live.block_fetch import BlockFetch
from gcs.live.request import Request, RequestState
from gcs.live.service import Service, VehicleView
from gcs.live.uplink import STATION_COMPONENT, STATION_SYSTEM, Priority
from onboard.protocol import ftp
from onboard.protocol.framing import Message
from onboard.protocol.ftp import BLOCK_BYTES, Nak, Opcode, Packet

MAX_FILE_BYTES = 4 << 20

_MOST_ASKED = 5  # ArduPilot queues so many requests
_MORE_BLOCKS = 8  # where the file is longer than it was said to be
_REPEAT_S, _OPEN_TRIES, _CLOSE_TRIES = 0.25, 14, 4
_BUSY_S = 3.0  # for another station to finish
_MAX_OPENINGS = 4
_STALLED_S = 8.0
_BUSY = (Nak.FAIL, Nak.INVALID_SESSION, Nak.NO_SESSIONS_AVAILABLE)
_KEPT_READS = 64


class FileRead(Request):
    """Once it is confirmed, `data` is the file."""

    def __init__(self, path: str) -> None:
        super().__init__(f"Read {path}")
        self.path = path
        self.size = 0  # as the vehicle gave it, which for ArduPilot's parameters is a guess
        self.blocks: dict[int, bytes] = {}
        self.data = b""

    @property
    def received_bytes(self) -> int:
        return len(self.blocks) * BLOCK_BYTES

    def cancel(self) -> None:
        self.finish(RequestState.SUPERSEDED)


class _Step(Enum):
    RESET = auto()  # ends another's session, if that is number 0 or the autopilot is ArduPilot
    OPEN = auto()
    READ = auto()
    CLOSE = auto()


_OPCODES = {
    _Step.RESET: Opcode.TERMINATE_SESSION,
    _Step.OPEN: Opcode.OPEN_FILE_RO,
    _Step.CLOSE: Opcode.TERMINATE_SESSION,
}


class FtpClient(Service):
    """One file at a time, in the order asked. Any thread may call `read`."""

    messages = frozenset((ftp.MESSAGE,))

    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self._waiting: deque[FileRead] = deque()
        self._read: FileRead | None = None
        self._fetch: BlockFetch | None = None
        self._last_block: int | None = None
        self._blocks_asked: dict[int, int] = {}  # by the `seq` of the reply
        self._step = _Step.OPEN
        self._tries = self._openings = 0
        self._next_s = 0.0
        # Unlike another station's, and unlike those of a run whose last reply the vehicle keeps.
        self._seq = random.randrange(1 << 16)
        self._session = random.randrange(1, 128)

    def read(self, path: str, resuming: FileRead | None = None) -> FileRead:
        """`resuming` is an unfinished read of the same file."""
        read = FileRead(path)
        read.blocks = dict(resuming.blocks) if resuming else {}
        with self.vehicle.lock:
            if self.vehicle.closed or not 0 < len(path.encode()) < BLOCK_BYTES:
                read.finish(RequestState.REFUSED, "it cannot be asked for")
            else:
                self._waiting.append(read)
        return read

    def on_message(self, now_s: float, message: Message) -> None:
        is_ours = message.is_for(STATION_SYSTEM, STATION_COMPONENT)
        if self._read is None or message.component != self.vehicle.component or not is_ours:
            return
        reply = Packet.decode(message["payload"])
        if self._step is _Step.READ:
            if reply.request_opcode == Opcode.READ_FILE and reply.seq in self._blocks_asked:
                self._on_block(now_s, self._read, self._blocks_asked.pop(reply.seq), reply)
        elif reply.seq == (self._seq + 1) & 0xFFFF and reply.request_opcode == _OPCODES[self._step]:
            if self._step is _Step.OPEN:
                self._on_opened(now_s, self._read, reply)
            else:
                self._after_closing()

    def tick(self, now_s: float) -> None:
        if self._read is None:
            if not self._waiting:
                return
            self._read, self._openings = self._waiting.popleft(), 0
            self._begin(_Step.OPEN)
        read = self._read
        if not read.pending and self._step is not _Step.CLOSE:
            self._begin(_Step.CLOSE)
        if self._step is _Step.READ:
            self._ask_for_blocks(now_s, read)
        elif now_s < self._next_s:
            return
        elif self._tries < (_OPEN_TRIES if self._step is _Step.OPEN else _CLOSE_TRIES):
            self._tries, self._next_s = self._tries + 1, now_s + _REPEAT_S
            path = read.path.encode() if self._step is _Step.OPEN else b""
            # The same number again, for which the vehicle repeats its reply and does nothing.
            session = 0 if self._step is _Step.RESET else self._session
            self._send(Packet(self._seq, session, _OPCODES[self._step], len(path), data=path))
        elif self._step is _Step.OPEN:
            read.finish(RequestState.UNANSWERED, "the vehicle does not answer MAVLink FTP")
        else:
            self._after_closing()

    def on_reboot(self, now_s: float) -> None:
        self._abandon("the vehicle restarted")

    def on_close(self, now_s: float) -> None:
        if self._read:
            self._send(
                Packet(self._seq + 1, self._session, Opcode.TERMINATE_SESSION), Priority.COMMAND
            )
        self._abandon("the connection was closed")

    def _begin(self, step: _Step, at_s: float = 0.0) -> None:
        self._step, self._tries, self._next_s = step, 0, at_s
        self._seq = (self._seq + 1) & 0xFFFF

    def _after_closing(self) -> None:
        if self._step is _Step.RESET:
            self._begin(_Step.OPEN)
        else:
            self._read = self._fetch = None

    def _on_opened(self, now_s: float, read: FileRead, reply: Packet) -> None:
        read.size = int.from_bytes(reply.data[:4], "little")
        if reply.error in _BUSY:
            self._open_again(read, reply, now_s + _BUSY_S)
        elif reply.error is not None:
            read.finish(RequestState.REFUSED, _words(reply))
        elif read.size > MAX_FILE_BYTES:
            read.finish(RequestState.REFUSED, f"it is over {MAX_FILE_BYTES >> 20} MB")
        else:
            self._step, self._session, self._last_block = _Step.READ, reply.session, None
            self._blocks_asked = {}
            blocks = range(max(read.size // BLOCK_BYTES, *read.blocks, 0) + 1)
            link = self.vehicle.link_share_bytes_per_s
            self._fetch = BlockFetch(now_s, [blocks], ftp.FRAME_BYTES, link, _MOST_ASKED)
            for block, data in list(read.blocks.items()):
                self._take(now_s, read, block, data)

    def _open_again(self, read: FileRead, refusal: Packet, at_s: float) -> None:
        """Another station has a file open, or had when it died. It is given a moment."""
        self._openings += 1
        if self._openings >= _MAX_OPENINGS:
            read.finish(RequestState.REFUSED, _words(refusal))
        else:
            self._begin(_Step.RESET, at_s)

    def _ask_for_blocks(self, now_s: float, read: FileRead) -> None:
        assert self._fetch is not None
        if now_s - self._fetch.progressed_s > _STALLED_S:
            read.finish(RequestState.UNANSWERED, "the vehicle stopped sending it")
        while read.pending and (run := self._fetch.next_run(now_s)):
            self._seq = (self._seq + 1) & 0xFFFF
            self._blocks_asked[(self._seq + 1) & 0xFFFF] = run.start
            if len(self._blocks_asked) > _KEPT_READS:
                del self._blocks_asked[next(iter(self._blocks_asked))]
            offset = run.start * BLOCK_BYTES
            self._send(
                Packet(self._seq, self._session, Opcode.READ_FILE, BLOCK_BYTES, offset=offset)
            )

    def _on_block(self, now_s: float, read: FileRead, block: int, reply: Packet) -> None:
        if reply.error == Nak.EOF:
            self._take(now_s, read, block, b"")
        elif reply.error is not None:  # the session has run out, or was taken from us
            self._open_again(read, reply, now_s)
        elif reply.offset == block * BLOCK_BYTES:
            self._take(now_s, read, block, reply.data)

    def _take(self, now_s: float, read: FileRead, block: int, data: bytes) -> None:
        """The first block that is not full is the last."""
        fetch = self._fetch
        if fetch is None or not fetch.hear(now_s, block):
            return
        read.blocks[block] = data
        if len(data) < BLOCK_BYTES:
            self._last_block = block
            fetch.end_at(block + 1)
        elif self._last_block is None and block == fetch.end - 1:
            fetch.want(range(fetch.end, fetch.end + _MORE_BLOCKS))
        if block * BLOCK_BYTES > MAX_FILE_BYTES:
            read.finish(RequestState.REFUSED, f"it is over {MAX_FILE_BYTES >> 20} MB")
        elif fetch.complete:
            read.data = b"".join(read.blocks[each] for each in range(fetch.end))
            read.finish(RequestState.CONFIRMED)

    def _send(self, packet: Packet, priority: Priority = Priority.BULK) -> None:
        self.vehicle.send(ftp.MESSAGE, priority, payload=packet.encode())

    def _abandon(self, reason: str) -> None:
        for read in filter(None, (self._read, *self._waiting)):
            read.finish(RequestState.UNANSWERED, reason)
        self._waiting.clear()


def _words(refusal: Packet) -> str:
    if refusal.error in _BUSY:
        return "the vehicle is busy with another file"
    known = {error.value: error.name.lower().replace("_", " ") for error in Nak}
    return f"the vehicle says: {known.get(refusal.error or 0, f'error {refusal.error}')}"
