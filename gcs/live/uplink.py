"""What the station sends, paced so that a radio's small buffer never overflows."""

import math
from collections import deque
from enum import IntEnum
from typing import Any, NamedTuple

from onboard.protocol.dialect import Layout, layout_named, mav
from onboard.protocol.framing import Encoder, Message

STATION_SYSTEM, STATION_COMPONENT = 255, mav.MAV_COMP_ID_MISSIONPLANNER

_SHARE = 0.7  # of the link; most radios share their air time between the directions
_BURST_S = 0.025
_UNLIMITED_BYTES_PER_S = 200_000.0
_STALE_S = 2.0
_MAX_QUEUED = 1024
_MAX_RELAYED = 32


class Priority(IntEnum):
    COMMAND = 0  # leaves with this very step, whatever the pace
    NORMAL = 1
    BULK = 2


class _Outgoing(NamedTuple):
    queued_s: float
    layout: Layout | None  # None where the payload is another station's whole frame
    payload: bytes
    version: int


class Uplink:
    def __init__(self, bytes_per_s: float | None) -> None:
        self.bytes_per_s = bytes_per_s
        self._encoder = Encoder(STATION_SYSTEM, STATION_COMPONENT)
        self._queues: list[deque[_Outgoing]] = [deque(maxlen=_MAX_QUEUED) for _ in Priority]
        self.asked_s = -math.inf  # when something other than a heartbeat was last sent
        self._paid_until_s = -_BURST_S

    @property
    def backlog(self) -> int:
        """The messages that are waiting for their turn."""
        return sum(map(len, self._queues))

    def send(
        self, now_s: float, priority: Priority, version: int, name: str, fields: dict[str, Any]
    ) -> None:
        layout = layout_named(name)
        if name != "HEARTBEAT":
            self.asked_s = now_s
        self._queues[priority].append(_Outgoing(now_s, layout, layout.pack(fields), version))

    def relay(self, now_s: float, message: Message) -> None:
        """Behind our own orders and writes. However much comes, it crowds out none of ours."""
        queue = self._queues[Priority.BULK]
        if len(queue) >= _MAX_RELAYED:
            return
        if (message.system, message.component) == (STATION_SYSTEM, STATION_COMPONENT):
            # One address has one sequence of numbers, by which vehicles know what is late.
            queue.append(_Outgoing(now_s, message.layout, message.payload, message.version))
        else:
            queue.append(_Outgoing(now_s, None, message.raw, 0))

    def take(self, now_s: float) -> list[bytes]:
        """The frames that may leave now."""
        rate = _SHARE * (self.bytes_per_s or _UNLIMITED_BYTES_PER_S)
        frames = []
        for priority, queue in enumerate(self._queues):
            while queue and (priority == Priority.COMMAND or self._paid_until_s <= now_s):
                queued_s, layout, payload, version = queue.popleft()
                if now_s - queued_s < _STALE_S:
                    self._encoder.version = version
                    frames.append(self._encoder.frame(layout, payload) if layout else payload)
                    start_s = max(self._paid_until_s, now_s - _BURST_S)
                    self._paid_until_s = min(start_s + len(frames[-1]) / rate, now_s + _STALE_S)
        return frames
