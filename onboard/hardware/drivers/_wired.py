"""A sensor at the end of a link, which finds a replugged port by itself."""

import math
from abc import abstractmethod
from collections.abc import Sequence

from onboard.hardware.drivers import Clock, Driver
from onboard.protocol.links import Link, open_link
from onboard.samples import Sample

_WAIT_S = 0.05
_PATIENCE_S = 1.0


class WiredDriver(Driver):
    """Whenever the samples stop, the device is greeted anew: it may have lost power."""

    _link: Link | None = None
    _greet_at_s = -math.inf

    def open(self) -> None:
        self._link, self._greet_at_s = open_link(self.options.url), -math.inf

    def read(self, clock: Clock) -> Sequence[Sample]:
        assert self._link is not None
        if clock() >= self._greet_at_s:
            self._greet_at_s = clock() + _PATIENCE_S
            self.greet()
        data = self._link.read(_WAIT_S)
        self.trouble = self._link.problem or self.trouble
        samples = self.feed(clock(), data) if data else []
        if samples:
            self._greet_at_s = clock() + _PATIENCE_S
        return samples

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
            self._link = None

    def write(self, data: bytes) -> None:
        if self._link is not None:
            self._link.write(data)

    @abstractmethod
    def greet(self) -> None: ...

    @abstractmethod
    def feed(self, now_s: float, data: bytes) -> list[Sample]: ...
