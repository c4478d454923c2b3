"""Stands between the stations' bulk requests and the autopilot, so that none can starve the IMU.

Asked for a listing, a log or a file, an autopilot fills its wire with it. Its streams then stop,
and the radio, which is far slower, falls minutes behind. So such a request is not passed on. The
agent fetches the same thing a few messages at a time, and only as fast as the radio takes them.
The station sees the answer that it would have had from the autopilot.
"""

from collections import deque
from dataclasses import dataclass

from onboard.hardware.bridges.autopilot_link import AUTOPILOT, AutopilotLink
from onboard.hardware.bridges.relay import Relay
from onboard.protocol import ftp
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.ftp import Opcode, Packet

_WIRE_S = 0.01  # of the wire's time, that answers may take at once
_PATIENCE_S = 0.3
_READS_AT_ONCE = 10  # ArduPilot queues 20, and the agent has its own
_ANSWER_INTERVAL_US = 10_000  # of ArduPilot's answers to them, five at a time; by default 0.1 s
_LOG_BLOCK_BYTES, _LOG_FRAME_BYTES = 90, 109
_LONG_RUN_BYTES = 50 * _LOG_BLOCK_BYTES
_SILENT_SLICES = 3
_BURST_BLOCKS = 100
_MAX_WAITING = 64


class _Awaited:
    """The answers that are due. They come in order, so each shows that earlier ones are lost."""

    def __init__(self) -> None:
        self.keys: deque[int] = deque()
        self._since_s = 0.0

    def add(self, now_s: float, key: int) -> None:
        self._since_s = self._since_s if self.keys else now_s
        self.keys.append(key)

    def answer(self, now_s: float, key: int) -> bool:
        if is_due := key in self.keys:
            self._since_s = now_s
            while self.keys.popleft() != key:
                pass
        return is_due

    def gives_up(self, now_s: float) -> bool:
        if is_late := bool(self.keys) and now_s - self._since_s > _PATIENCE_S:
            self.keys.clear()
        return is_late


class ParameterPacer:
    """A listing becomes reads by index, which also spares ArduPilot's streams their slow-down."""

    def __init__(self, link: AutopilotLink, relay: Relay) -> None:
        self._link, self._relay = link, relay
        self._count = 0
        self._listed: int | None = None  # the next index
        self._reads: dict[int, None] = {}  # in the order asked, and each once
        self._awaited = _Awaited()
        self._hasten_at_s = 0.0

    def clear(self) -> None:
        self._listed, self._reads = None, {}

    def take(self, message: Message) -> bool:
        if message.name == "PARAM_REQUEST_LIST":
            if self._listed is None and self._link.slows_streams:
                self._link.command(mav.MAV_CMD_DO_SEND_BANNER)  # as its own listing would
            self._listed = 0
        elif message["param_index"] < 0:
            return False  # by name, as a write needs it at once
        elif len(self._reads) < _MAX_WAITING:
            self._reads[message["param_index"]] = None
        return True

    def hear(self, now_s: float, message: Message) -> bool:
        """Whether it was asked for here."""
        self._count = message["param_count"]
        return self._awaited.answer(now_s, message["param_index"])

    def pump(self, now_s: float) -> None:
        awaited = self._awaited
        awaited.gives_up(now_s)
        while len(awaited.keys) < _READS_AT_ONCE and self._relay.has_room("PARAM_VALUE"):
            if self._reads:
                del self._reads[index := next(iter(self._reads))]
            elif self._listed is not None and self._listed < min(self._count, 0x8000):
                index, self._listed = self._listed, self._listed + 1
            elif self._listed is not None and not self._count and not awaited.keys:
                index = 0  # for the count
            else:
                self._listed = None if self._count else self._listed
                return
            if self._link.slows_streams and now_s >= self._hasten_at_s:
                self._hasten_at_s = now_s + 5.0
                interval = (mav.MAVLINK_MSG_ID_PARAM_VALUE, _ANSWER_INTERVAL_US)
                self._link.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, *interval)
            awaited.add(now_s, index)
            self._link.send("PARAM_REQUEST_READ", param_index=index)


@dataclass
class _LogRun:
    id: int
    offset: int
    end: int
    silent_slices: int = 0


class LogPacer:
    """One slice at a time, since an autopilot that is sending takes no second request."""

    def __init__(self, link: AutopilotLink, relay: Relay) -> None:
        self._link, self._relay = link, relay
        self._runs: deque[_LogRun] = deque(maxlen=_MAX_WAITING)
        self._sliced: _LogRun | None = None
        self._awaited = _Awaited()

    def clear(self) -> None:
        self._runs.clear()

    def take(self, message: Message) -> bool:
        """A request replaces a long one, and one that it overlaps. Those for gaps queue."""
        if message.name == "LOG_REQUEST_END":
            self.clear()
            return False
        new = _LogRun(message["id"], message["ofs"], min(message["ofs"] + message["count"], 2**32))
        for run in list(self._runs):
            overlaps = run.offset < new.end and new.offset < run.end
            if overlaps or run.id != new.id or run.end - run.offset > _LONG_RUN_BYTES:
                self._runs.remove(run)
        self._runs.append(new)
        return True

    def hear(self, now_s: float, message: Message) -> None:
        if (run := self._sliced) and self._awaited.answer(now_s, message["ofs"]):
            run.silent_slices = 0
            if message["count"] < _LOG_BLOCK_BYTES:  # the log ends here
                run.end = 0
                self._awaited.keys.clear()

    def pump(self, now_s: float) -> None:
        runs, awaited = self._runs, self._awaited
        if awaited.gives_up(now_s) and self._sliced:
            self._sliced.silent_slices += 1  # PX4 says nothing beyond the end
        while runs and (runs[0].offset >= runs[0].end or runs[0].silent_slices >= _SILENT_SLICES):
            runs.popleft()
        if runs and not awaited.keys and self._relay.has_room("LOG_DATA"):
            self._sliced = run = runs[0]
            blocks = max(int(_WIRE_S * self._link.bytes_per_s / _LOG_FRAME_BYTES), 3)
            count = min(blocks * _LOG_BLOCK_BYTES, run.end - run.offset)
            self._link.send("LOG_REQUEST_DATA", id=run.id, ofs=run.offset, count=count)
            for offset in range(run.offset, run.offset + count, _LOG_BLOCK_BYTES):
                awaited.add(now_s, offset)
            run.offset += count


@dataclass
class _Burst:
    """A station's BURST_READ_FILE, as far as it has been asked of the autopilot."""

    request: Packet
    station: tuple[int, int]
    asked: int = 0  # blocks

    @property
    def block_bytes(self) -> int:
        return min(self.request.size, ftp.BLOCK_BYTES) or ftp.BLOCK_BYTES

    def offset_of(self, block: int) -> int:
        return min(self.request.offset + block * self.block_bytes, 2**32 - 256)


class FilePacer:
    """A burst becomes single reads, whose replies are dressed as the burst's."""

    def __init__(self, link: AutopilotLink, relay: Relay) -> None:
        self._link, self._relay = link, relay
        self._waiting: deque[Message] = deque(maxlen=_MAX_WAITING)
        self._burst: _Burst | None = None
        self._blocks: dict[int, int] = {}  # of the burst, by the `seq` of their replies
        self._awaited = _Awaited()

    def clear(self) -> None:
        self._waiting.clear()
        self._burst, self._blocks = None, {}

    def take(self, message: Message) -> bool:
        request = Packet.decode(message["payload"])
        if request.opcode != Opcode.READ_FILE:
            self._burst, self._blocks = None, {}
        if request.opcode == Opcode.BURST_READ_FILE:
            self._burst = _Burst(request, (message.system, message.component))
        else:
            self._waiting.append(message)
        return True

    def hear(self, now_s: float, message: Message, is_for_agent: bool) -> None:
        reply, burst = Packet.decode(message["payload"]), self._burst
        self._awaited.answer(now_s, reply.seq)
        if not (is_for_agent and burst and reply.seq in self._blocks):
            return
        block = self._blocks.pop(reply.seq)
        is_last = block == _BURST_BLOCKS - 1
        dressed = reply._replace(
            seq=burst.request.seq + 1 + block,
            request_opcode=Opcode.BURST_READ_FILE,
            burst_complete=is_last,
            offset=burst.offset_of(block),
        )
        packets = [dressed]
        if reply.error is None and reply.size < burst.block_bytes:  # the file ends here
            end = dressed._replace(opcode=Opcode.BURST_READ_FILE).refusal(ftp.Nak.EOF)
            packets = [
                dressed._replace(burst_complete=0),
                end._replace(offset=dressed.offset + reply.size),
            ]
        if is_last or packets[-1].error is not None:
            self._burst, self._blocks = None, {}
        target = dict(zip(("target_system", "target_component"), burst.station, strict=True))
        for packet in packets:
            self._relay.say(
                message.system, AUTOPILOT, ftp.MESSAGE, payload=packet.encode(), **target
            )

    def pump(self, now_s: float) -> None:
        awaited, link = self._awaited, self._link
        awaited.gives_up(now_s)
        most = min(max(int(_WIRE_S * link.bytes_per_s / ftp.FRAME_BYTES), 1), 4)
        while len(awaited.keys) < most and self._relay.has_room(ftp.MESSAGE):
            if self._waiting:
                message = self._waiting.popleft()
                awaited.add(now_s, (Packet.decode(message["payload"]).seq + 1) & 0xFFFF)
                link.write(message.raw)
            elif (burst := self._burst) and burst.asked < _BURST_BLOCKS:
                # PX4 repeats its last reply to whoever sends the number that led to it.
                seq = (burst.request.seq + 0x8000 + burst.asked) & 0xFFFF
                read = Packet(seq, burst.request.session, Opcode.READ_FILE, burst.block_bytes)
                link.send(
                    ftp.MESSAGE, payload=read._replace(offset=burst.offset_of(burst.asked)).encode()
                )
                awaited.add(now_s, reply_seq := (seq + 1) & 0xFFFF)
                self._blocks[reply_seq], burst.asked = burst.asked, burst.asked + 1
            else:
                return
