"""Chooses what the agent sends next, so that the radio's buffer never holds up a command."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from onboard.protocol.framing import Encoder
from onboard.protocol.streams import STREAMS, Priority, Stream
from onboard.protocol.tunnel import Splitter

Fields = Mapping[str, Any]
Outgoing = tuple[str, Fields]
Source = Callable[[], Outgoing | None]

MAX_RATE_HZ = 500.0
_UNLIMITED_BYTES_PER_S = 250_000.0
_USABLE_SHARE = 0.96
_BURST_S, _SLOWEST_LOOP_S = 0.02, 0.05
_CONTROL_OVERDRAFT_BYTES = 200
_STARVED_S = 1.0  # a stream this late goes ahead of everything but CONTROL
_BACKLOG = 16
_QUEUE_LENGTH, _TEXTS_ROOM = 256, 32


@dataclass(slots=True)
class _Periodic:
    name: str
    provide: Callable[[], Fields | None]
    default: Stream
    rate_hz: float
    due_s: float = 0.0


class Downlink:
    def __init__(self, encoder: Encoder, bytes_per_s: float | None) -> None:
        self.encoder = encoder
        self.bytes_per_s = _USABLE_SHARE * (bytes_per_s or _UNLIMITED_BYTES_PER_S)
        self._credit_bytes = 0.0
        self._pumped_s = 0.0
        self._next_due_s = 0.0
        self._queues = [deque[Outgoing](maxlen=_QUEUE_LENGTH) for _ in Priority]
        self._sources = [deque[Source]() for _ in Priority]
        self._periodic: dict[str, _Periodic] = {}
        self._splitter = Splitter()
        self._frames: dict[int, tuple[deque[Fields], deque[tuple[int, bytes]]]] = {}

    def limit_to(self, bytes_per_s: float) -> None:
        """For a slower link further on."""
        self.bytes_per_s = min(self.bytes_per_s, _USABLE_SHARE * bytes_per_s)

    def send(self, name: str, fields: Fields, priority: Priority = Priority.CONTROL) -> None:
        """A flood of answers is dropped early, to leave room for the operator's messages."""
        queue = self._queues[priority]
        if (
            priority is Priority.CONTROL
            and len(queue) >= _QUEUE_LENGTH - _TEXTS_ROOM
            and name != "STATUSTEXT"
        ):
            return
        queue.append((name, fields))

    def add_source(self, source: Source, priority: Priority) -> None:
        """It is asked for a message whenever there is room. Sources of one priority take turns."""
        self._sources[priority].append(source)

    def provide(self, name: str, provide: Callable[[], Fields | None]) -> None:
        """Make a message available: at its rate in the stream table, or else on request."""
        default = STREAMS.get(name, Stream(0))
        self._periodic[name] = _Periodic(name, provide, default, default.rate_hz)
        self._next_due_s = 0.0

    def rate_hz(self, name: str) -> float | None:
        """None for a message that this vehicle does not have."""
        return self._periodic[name].rate_hz if name in self._periodic else None

    def set_rate(self, name: str, rate_hz: float | None) -> None:
        """None restores the default."""
        stream = self._periodic[name]
        stream.rate_hz = stream.default.rate_hz if rate_hz is None else min(rate_hz, MAX_RATE_HZ)
        stream.due_s = self._next_due_s = self._pumped_s

    def send_now(self, name: str) -> bool:
        fields = self._periodic[name].provide() if name in self._periodic else None
        if fields is not None:
            self.send(name, fields)
        return fields is not None

    def send_frame(
        self,
        payload_type: int,
        version: int,
        data: bytes,
        priority: Priority = Priority.BULK,
        replaces: bool = True,
    ) -> None:
        """A tunnel frame. One that `replaces` drops those of its type that have not yet begun.

        A type keeps the priority of its first frame.
        """
        if payload_type not in self._frames:
            self._frames[payload_type] = deque(), deque(maxlen=_QUEUE_LENGTH)
            self.add_source(lambda: self._next_chunk(payload_type), priority)
        _, waiting = self._frames[payload_type]
        if replaces:
            waiting.clear()
        waiting.append((version, data))

    def frames_waiting(self, payload_type: int) -> int:
        """Of those that have not yet begun."""
        return len(self._frames[payload_type][1]) if payload_type in self._frames else 0

    def charge(self, sent_bytes: int) -> None:
        """For what something else has put on the same radio."""
        self._credit_bytes -= sent_bytes

    def pump(self, now_s: float) -> list[bytes]:
        """The frames to write now."""
        elapsed_s, self._pumped_s = now_s - self._pumped_s, now_s
        credit_bytes = self._credit_bytes + self.bytes_per_s * elapsed_s
        burst_s = min(max(elapsed_s, _BURST_S), _SLOWEST_LOOP_S)
        self._credit_bytes = min(credit_bytes, self.bytes_per_s * burst_s)
        frames = []
        if len(self._queues[Priority.CONTROL]) > _BACKLOG:
            self._rescue_heartbeat(now_s)
        while outgoing := self._choose(now_s):
            frames.append(self.encoder.encode(outgoing[0], **outgoing[1]))
            self._credit_bytes -= len(frames[-1])
        return frames

    def _rescue_heartbeat(self, now_s: float) -> None:
        """From a backlog of answers, which would make the vehicle look dead."""
        stream = self._periodic.get("HEARTBEAT")
        if stream and now_s - stream.due_s > _STARVED_S / 2 and (fields := stream.provide()):
            stream.due_s = now_s
            queue = self._queues[Priority.CONTROL]
            others = [each for each in queue if each[0] != stream.name]  # an older must not follow
            queue.clear()
            queue.extend([(stream.name, fields), *others[: _QUEUE_LENGTH - 1]])

    def _choose(self, now_s: float) -> Outgoing | None:
        if self._credit_bytes <= 0.0:
            control = self._queues[Priority.CONTROL]
            in_reach = self._credit_bytes > -_CONTROL_OVERDRAFT_BYTES
            return control.popleft() if control and in_reach else None
        due = self._due_streams(now_s)
        for priority, queue in enumerate(self._queues):
            if queue:
                return queue.popleft()
            while due and due[-1][0] == priority:
                stream = self._periodic[due.pop()[2]]
                # Keep the phase, but never catch up in a burst.
                period_s = 1.0 / stream.rate_hz
                stream.due_s = max(stream.due_s + period_s, now_s + 0.25 * period_s)
                if (fields := stream.provide()) is not None:
                    return stream.name, fields
            sources = self._sources[priority]
            for _ in range(len(sources)):
                sources.rotate(-1)
                if outgoing := sources[-1]():
                    return outgoing
        return None

    def _due_streams(self, now_s: float) -> list[tuple[Priority, float, str]]:
        """The most urgent last."""
        if now_s < self._next_due_s:
            return []
        running = [stream for stream in self._periodic.values() if stream.rate_hz > 0.0]
        self._next_due_s = min((stream.due_s for stream in running), default=math.inf) - 1e-6
        due = []
        for stream in running:
            if stream.due_s <= now_s + 1e-6:
                priority = stream.default.priority
                if stream.rate_hz > stream.default.rate_hz or now_s - stream.due_s > _STARVED_S:
                    priority = min(priority, Priority.TUNING)
                due.append((priority, stream.due_s, stream.name))
        return sorted(due, reverse=True)

    def _next_chunk(self, payload_type: int) -> Outgoing | None:
        chunks, waiting = self._frames[payload_type]
        if not chunks and waiting:
            chunks.extend(self._splitter.split(payload_type, *waiting.popleft()))
        return ("TUNNEL", chunks.popleft()) if chunks else None
