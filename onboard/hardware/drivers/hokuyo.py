"""A Hokuyo laser scanner that speaks SCIP 2.0, such as the URG-04LX."""

import math
import re
from typing import Any

import numpy as np

from onboard.common.config import Latency, Positive
from onboard.geometry.arrays import Array
from onboard.hardware.clocks import OneWayClock
from onboard.hardware.drivers import DriverConfig, DriverSetup
from onboard.hardware.drivers._wired import WiredDriver
from onboard.samples import Sample, ScanSample

_MAX_PENDING = 16_384
_DIGITS = re.compile(rb"[0-o]*")
_KEYS = ("DMIN", "DMAX", "ARES", "AMIN", "AMAX", "AFRT")
# Of the error codes, only these mean "too far". A weak return may be something dark and near.
_BEYOND_RANGE = {"URG": (0, 6), "UTM": (1,)}


class HokuyoConfig(DriverConfig, kw_only=True):
    url: str
    latency_s: Latency = 0.06  # from the middle of a sweep
    range_m: Positive = 4.0  # beyond this it is not trusted
    yaw_deg: float = 0.0
    upside_down: bool = False


def _checked(line: bytes, left_out: int = 1) -> bytes | None:
    """A line without its check character, if that is right."""
    body = line[:-left_out]
    return body if len(line) > left_out and (sum(body) & 0x3F) + 0x30 == line[-1] else None


def _numbers(text: bytes, width: int) -> Array:
    """Each character holds six bits, the high ones first."""
    digits = np.frombuffer(text, np.uint8).astype(np.int64).reshape(-1, width) - 0x30
    return digits @ 64 ** np.arange(width - 1, -1, -1)


class Hokuyo(WiredDriver):
    Options = HokuyoConfig
    options: HokuyoConfig

    def __init__(self, setup: DriverSetup, options: Any) -> None:
        super().__init__(setup, options)
        self._clock = OneWayClock()
        self._pending = b""
        self._facts: dict[str, int] = {}
        self._beyond_range: tuple[int, ...] = ()

    def greet(self) -> None:
        """It may be in SCIP 1.1, or still streaming for an earlier program."""
        self._pending = b""
        self.write(b"\nSCIP2.0\n")

    def close(self) -> None:
        self.write(b"QT\n")
        super().close()

    def feed(self, now_s: float, data: bytes) -> list[Sample]:
        *replies, rest = (self._pending + data).split(b"\n\n")
        self._pending = rest[-_MAX_PENDING:]
        samples: list[Sample] = []
        for reply in replies:
            echo, *lines = reply.lstrip(b"\n").split(b"\n")
            if echo.endswith(b"SCIP2.0"):  # refused if it is in force already, which is as good
                self.write(b"QT\n")
            elif echo == b"QT":
                self.write(b"PP\n")
            elif echo == b"PP":
                self._learn(lines[1:])
            elif b"MD" in echo and lines and self._facts and (scan := self._scan(now_s, lines)):
                samples.append(scan)
        return samples

    def _learn(self, lines: list[bytes]) -> None:
        texts = (_checked(line, 2) or b"" for line in lines)  # their sums leave out the semicolon
        told = dict(text.decode("latin-1").partition(":")[::2] for text in texts)
        if not all(re.fullmatch("[0-9]{1,6}", told.get(key, "")) for key in _KEYS):
            return
        facts = {key: int(told[key]) for key in _KEYS}
        is_arc = 0 < facts["AMAX"] - facts["AMIN"] < facts["ARES"] and facts["AMAX"] < 10_000
        if is_arc and 0 < facts["DMIN"] < facts["DMAX"]:
            self._facts = facts
            self._beyond_range = _BEYOND_RANGE.get(told.get("MODL", "")[:3], ())
            self.write(b"MD%04d%04d01000\n" % (facts["AMIN"], facts["AMAX"]))

    def _scan(self, now_s: float, lines: list[bytes]) -> ScanSample | None:
        status, *bodies = map(_checked, lines)
        if status not in (b"99", b"00", None):
            self.trouble = f"the scanner reports status {status!r}"
        if status != b"99" or len(bodies) < 2 or None in bodies:
            return None
        facts, options = self._facts, self.options
        stamp, text = bodies[0] or b"", b"".join(filter(None, bodies[1:]))
        if len(stamp) != 4 or len(text) != 3 * (facts["AMAX"] - facts["AMIN"] + 1):
            return None
        if not _DIGITS.fullmatch(stamp + text):  # the sum is blind to a character's top two bits
            return None
        millimetres = _numbers(text, 3)
        max_range_m = min(options.range_m, facts["DMAX"] / 1000)
        ranges_m = np.where(millimetres < facts["DMIN"], np.nan, millimetres / 1000)
        ranges_m[(ranges_m > max_range_m) | np.isin(millimetres, self._beyond_range)] = np.inf
        # The scanner counts its steps anticlockwise, seen from its top.
        step_rad, first = math.tau / facts["ARES"], facts["AMIN"] - facts["AFRT"]
        if not options.upside_down:
            ranges_m, first = ranges_m[::-1].copy(), facts["AFRT"] - facts["AMAX"]
        t_s = self._clock.stamp(int(_numbers(stamp, 4)[0]) / 1000, now_s) - options.latency_s
        first_rad = first * step_rad + math.radians(options.yaw_deg)
        return ScanSample(t_s, first_rad, step_rad, ranges_m, max_range_m)


SENSOR = Hokuyo
