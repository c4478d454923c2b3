"""Passes on what the autopilot says, from its fast wire to the slow radio."""

from collections import deque
from dataclasses import dataclass
from typing import Any

from onboard.protocol.dialect import layout_named
from onboard.protocol.downlink import Downlink
from onboard.protocol.foreign import name_of
from onboard.protocol.framing import Encoder, Message
from onboard.protocol.streams import STREAMS

_SHARE = 0.82  # of the radio, at most; the agent's own messages get what is left
_BURST_S = 0.02
_FAST_LINK_BYTES_PER_S = 50_000
_UNASKED_HZ, _UNASKED_ON_A_FAST_LINK_HZ, _HEARTBEAT_HZ = 0.5, 25.0, 2.0
_URGENT = frozenset(("COMMAND_ACK", "STATUSTEXT", "EVENT"))
_SERIES = ("PARAM_", "LOG_", "MISSION_ITEM", "SERIAL_CONTROL", "AVAILABLE_MODES", "COMPONENT_")
_DOWNLOADS = frozenset(("LOG_DATA", "ENCAPSULATED_DATA", "FILE_TRANSFER_PROTOCOL"))
_BACKLOG_S, _LEAST_BACKLOG = 0.05, 3  # that is fetched ahead: in the radio's time, and in messages
_LEAST_SHARE = 0.15  # of the bytes, that transfers and streams leave each other
_MAX_URGENT, _MAX_QUEUED, _MAX_DOWNLOADS, _MAX_STREAMS = 64, 4000, 512, 256


@dataclass(slots=True)
class _RelayedStream:
    name: str
    newest: Message | None = None
    due_s: float = 0.0


class Relay:
    """Of a stream only the newest message is kept; all others wait their turn.

    Frames are numbered afresh, or a station would count the skipped ones as lost.
    """

    def __init__(self, downlink: Downlink) -> None:
        self._downlink = downlink
        self._asked_hz: dict[str, float] = {}
        self._urgent: deque[Message] = deque(maxlen=_MAX_URGENT)
        self._queued: deque[Message] = deque(maxlen=_MAX_QUEUED)
        self._downloads: deque[Message] = deque(maxlen=_MAX_DOWNLOADS)
        self._streams: dict[tuple[object, ...], _RelayedStream] = {}
        self._encoders: dict[int, Encoder] = {}
        self._heartbeats: dict[int, bytes] = {}
        self._credit_bytes = self._pumped_s = 0.0
        self._sent_bytes = dict.fromkeys(("asked", "transfer", "unasked"), 0.0)

    def set_interval(self, message_id: int, interval_us: float) -> None:
        """As a station has asked of the autopilot."""
        name = name_of(message_id)
        self._asked_hz.pop(name, None)
        if interval_us != 0 and name != "HEARTBEAT" and len(self._asked_hz) < _MAX_STREAMS:
            self._asked_hz[name] = 1e6 / interval_us if interval_us > 0 else 0.0
        self.hurry(message_id)

    def hurry(self, message_id: int) -> None:
        for stream in self._streams.values():
            if stream.name == name_of(message_id):
                stream.due_s = 0.0

    @property
    def bytes_per_s(self) -> float:
        return _SHARE * self._downlink.bytes_per_s

    def has_room(self, name: str) -> bool:
        """Whether more of these would leave soon."""
        waiting = self._downloads if name in _DOWNLOADS else self._queued
        if len(waiting) < _LEAST_BACKLOG:
            return True
        return len(waiting) * len(waiting[-1].raw) < _BACKLOG_S * self.bytes_per_s

    def say(self, system: int, component: int, name: str, /, **fields: Any) -> None:
        """In that component's place."""
        self.add(Message(Encoder(system, component).encode(name, **fields), layout_named(name)))

    def add(self, message: Message) -> None:
        name, layout = message.name, message.layout
        if name == "HEARTBEAT" and self._heartbeats.get(message.component) != message.payload:
            self._heartbeats[message.component] = message.payload  # news, such as another mode
            self._urgent.append(message)
            self._streams.pop((message.component, name, None), None)
        elif name in _URGENT:
            self._urgent.append(message)
        elif name in _DOWNLOADS:  # a log comes far faster than it leaves
            self._downloads.append(message)
        elif name.startswith(_SERIES) or "target_system" in layout.field_names:
            self._queued.append(message)
        else:
            field = "axis" if name == "PID_TUNING" else layout.instance_field
            key = (message.component, name, message[field] if field else None)
            if key in self._streams or len(self._streams) < _MAX_STREAMS:
                self._streams.setdefault(key, _RelayedStream(name)).newest = message

    def pump(self, now_s: float) -> list[bytes]:
        bytes_per_s = self.bytes_per_s
        credit_bytes = self._credit_bytes + bytes_per_s * (now_s - self._pumped_s)
        self._credit_bytes, self._pumped_s = min(credit_bytes, bytes_per_s * _BURST_S), now_s
        frames = []
        while self._credit_bytes > 0 and (message := self._choose(now_s)):
            source = message.component
            encoder = self._encoders.setdefault(source, Encoder(message.system, source))
            frames.append(encoder.frame(message.layout, message.payload))
            self._credit_bytes -= len(frames[-1])
            self._downlink.charge(len(frames[-1]))
        return frames

    def _choose(self, now_s: float) -> Message | None:
        if self._urgent:
            return self._urgent.popleft()
        due = [s for s in self._streams.values() if s.newest and s.due_s <= now_s]
        asked = [s for s in due if s.name in self._asked_hz or s.name == "HEARTBEAT"]
        waiting = self._queued or self._downloads
        # A transfer comes after streams that were asked for, and before others. None is shut out.
        has_turn = self._is_short("transfer") if asked else not (due and self._is_short("unasked"))
        if waiting and has_turn:
            return self._counted(waiting.popleft(), "transfer")
        if not due:
            return None
        stream = min(asked or due, key=lambda s: (s.name != "HEARTBEAT", s.due_s))
        period_s = 1.0 / self._rate_hz(stream.name)
        stream.due_s = max(stream.due_s, now_s - period_s / 2) + period_s
        message, stream.newest = stream.newest, None
        return message and self._counted(message, "asked" if asked else "unasked")

    def _counted(self, message: Message, kind: str) -> Message:
        """The last few dozen messages count."""
        self._sent_bytes = {each: 0.97 * size for each, size in self._sent_bytes.items()}
        self._sent_bytes[kind] += len(message.raw)
        return message

    def _is_short(self, kind: str) -> bool:
        return self._sent_bytes[kind] < _LEAST_SHARE * sum(self._sent_bytes.values())

    def _rate_hz(self, name: str) -> float:
        if name == "HEARTBEAT":
            return _HEARTBEAT_HZ
        if name in self._asked_hz:
            return max(self._asked_hz[name], 0.01)
        if self._downlink.bytes_per_s > _FAST_LINK_BYTES_PER_S:
            return _UNASKED_ON_A_FAST_LINK_HZ
        return max(STREAMS[name].rate_hz / 2 if name in STREAMS else 0.0, _UNASKED_HZ)
