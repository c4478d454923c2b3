"""SBG's IG-500 inertial unit, in its own binary protocol (not the later sbgECom)."""

import struct
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
from fastcrc.crc16 import kermit

from onboard.common.config import Latency, Positive
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.imu_range import plausible_imu
from onboard.geometry import rotations as rot
from onboard.hardware.clocks import OneWayClock
from onboard.hardware.drivers import DriverSetup, Mounted
from onboard.hardware.drivers._wired import WiredDriver
from onboard.samples import ImuSample, Sample

_START, _END, _MAX_DATA = b"\xff\x02", 0x03, 504
_GET_MODE, _MODE, _SET_MASK, _GET_MASK, _MASK = 0x16, 0x17, 0x50, 0x51, 0x52
_SET_CONTINUOUS, _OUTPUT, _ACK = 0x53, 0x90, 0x01
_LITTLE_ENDIAN, _FIXED_POINT = 0x01, 0x02
_GYRO_BIT, _ACCEL_BIT, _TIME_BIT = 3, 4, 11
_SIZES = (16, 12, 36, 12, 12, 12, 8, 6, 6, 6, 4, 4)  # of the outputs, in the order of their bits
_NEEDED = 1 << _GYRO_BIT | 1 << _ACCEL_BIT


class Ig500Config(Mounted, kw_only=True):
    url: str
    stale_s: Positive = 0.25
    latency_s: Latency = 0.005
    divider: Annotated[int, msgspec.Meta(ge=1, le=255)] = 1  # of its filter's rate


class Ig500(WiredDriver):
    """It keeps the outputs that are set, if they will do, and saves nothing in the device."""

    Options = Ig500Config
    options: Ig500Config
    procedure = "accelerometer"

    def __init__(self, setup: DriverSetup, options: Any) -> None:
        super().__init__(setup, options)
        self._q_body_sensor = rot.from_euler(*options.angles_rad)
        self._clock = OneWayClock()
        self._pending = b""
        self._mode: int | None = None
        self._mask = 0
        self._is_changing_mask = False

    def calibration(self) -> ImuNoise:
        return ImuNoise()

    def greet(self) -> None:
        self._mode, self._mask, self._is_changing_mask = None, 0, False
        self._send(_GET_MODE)

    def feed(self, now_s: float, data: bytes) -> list[Sample]:
        samples: list[Sample] = []
        for command, body in self._frames(data):
            if command == _OUTPUT and self._mask and (sample := self._sample(now_s, body)):
                samples.append(sample)
            elif command == _MODE and len(body) == 1:
                self._mode = body[0]
                self._send(_GET_MASK)
            elif command == _MASK and len(body) == 4 and self._mode is not None:
                self._use_mask(struct.unpack(f"{self._order}I", body)[0])
            elif command == _ACK and self._is_changing_mask:
                self._is_changing_mask = False
                if body == b"\0":
                    self._send(_GET_MASK)
                else:
                    self.trouble = "it refuses to send its gyroscopes and accelerometers"
        return samples

    @property
    def _order(self) -> str:
        return "<" if (self._mode or 0) & _LITTLE_ENDIAN else ">"

    def _send(self, command: int, body: bytes = b"") -> None:
        covered = struct.pack(">BH", command, len(body)) + body
        self.write(_START + covered + struct.pack(">HB", kermit(covered), _END))

    def _use_mask(self, mask: int) -> None:
        if mask & _NEEDED == _NEEDED:
            self._mask = mask
            self._send(_SET_CONTINUOUS, bytes((0, 1, self.options.divider)))
        else:
            self._is_changing_mask = True
            self._send(_SET_MASK, struct.pack(f"{self._order}BI", 0, _NEEDED | 1 << _TIME_BIT))

    def _frames(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """After damage it searches again from the very next byte."""
        buffer, at = self._pending + data, 0
        while (at := buffer.find(_START, at)) >= 0 and at + 5 <= len(buffer):
            command, size = struct.unpack_from(">BH", buffer, at + 2)
            end = at + 5 + size
            if size <= _MAX_DATA and end + 3 > len(buffer):
                break
            trailer = struct.pack(">HB", kermit(buffer[at + 2 : end]), _END)
            if size <= _MAX_DATA and buffer[end : end + 3] == trailer:
                yield command, buffer[at + 5 : end]
                at = end + 2
            at += 1
        self._pending = buffer[at:] if at >= 0 else buffer[-1:]

    def _offset(self, bit: int) -> int:
        return sum(size for other, size in enumerate(_SIZES[:bit]) if self._mask >> other & 1)

    def _sample(self, now_s: float, body: bytes) -> ImuSample | None:
        size = self._offset(len(_SIZES))
        if len(body) < size or (len(body) > size and not self._mask >> len(_SIZES)):
            return None  # its outputs have changed; the next greeting learns them
        is_fixed = (self._mode or 0) & _FIXED_POINT
        layout, scale = ("6i", 2.0**-20) if is_fixed else ("6f", 1.0)
        values = struct.unpack_from(self._order + layout, body, self._offset(_GYRO_BIT))
        p, q, r, x, y, z = (value * scale for value in values)
        if self._mask >> _TIME_BIT & 1:
            (time_ms,) = struct.unpack_from(f"{self._order}I", body, self._offset(_TIME_BIT))
            now_s = self._clock.stamp(time_ms / 1000, now_s)
        turn = self._q_body_sensor
        t_s = now_s - self.options.latency_s
        return plausible_imu(t_s, rot.rotate(turn, (p, q, r)), rot.rotate(turn, (x, y, z)))


SENSOR = Ig500
