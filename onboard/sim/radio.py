"""A transparent serial radio: one `RadioChannel` for each direction."""

import random
from collections import deque
from typing import Annotated

import msgspec

from onboard.common.config import Config, Fraction, Latency

_Count = Annotated[int, msgspec.Meta(gt=0)]
_IDLE_BYTES = 3  # an XBee sends a short packet after this many byte times of silence


class RadioConfig(Config):
    baud: _Count = 57_600
    buffer_bytes: _Count = 1024  # the serial driver's and the radio's together
    packet_bytes: _Count = 100
    latency_s: Latency = 0.012
    loss: Fraction = 0.0  # of packets, which end wherever they end, also inside a frame
    rssi_dbm: float = -55.0


class RadioChannel:
    """Bytes leave at the baud rate, in packets. What does not fit the buffer is lost."""

    def __init__(self, config: RadioConfig, seed: int = 0) -> None:
        self.config = config
        self.bytes_per_s = config.baud / 10
        self.overflowed_bytes = 0
        self.lost_packets = 0
        self._random = random.Random(seed)
        self._buffer = bytearray()
        self._sending_since_s = 0.0
        self._in_the_air: deque[tuple[float, bytes]] = deque()

    @property
    def free_fraction(self) -> float:
        return 1.0 - len(self._buffer) / self.config.buffer_bytes

    def write(self, now_s: float, data: bytes) -> None:
        self._transmit(now_s)
        if not self._buffer:
            self._sending_since_s = now_s
        room = self.config.buffer_bytes - len(self._buffer)
        self._buffer += data[:room]
        self.overflowed_bytes += max(0, len(data) - room)

    def read(self, now_s: float) -> bytes:
        self._transmit(now_s)
        arrived = b""
        while self._in_the_air and self._in_the_air[0][0] <= now_s:
            arrived += self._in_the_air.popleft()[1]
        return arrived

    def _transmit(self, now_s: float) -> None:
        while self._buffer:
            size = min(len(self._buffer), self.config.packet_bytes)
            wait_bytes = size if size == self.config.packet_bytes else size + _IDLE_BYTES
            sent_s = self._sending_since_s + wait_bytes / self.bytes_per_s
            if sent_s > now_s:
                return
            if self._random.random() < self.config.loss:
                self.lost_packets += 1
            else:
                packet = bytes(self._buffer[:size])
                self._in_the_air.append((sent_s + self.config.latency_s, packet))
            del self._buffer[:size]
            self._sending_since_s = sent_s
