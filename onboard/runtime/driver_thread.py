"""Reads one sensor on a thread, and opens it again after any failure."""

import logging
import threading
from collections import deque

from onboard.common.errors import MavdeckError
from onboard.hardware.drivers import Clock, Driver
from onboard.protocol.links.base import cause_of
from onboard.samples import Sample

_log = logging.getLogger(__name__)

_RETRY_S = 0.5
_MAX_WAITING = 500


class DriverThread:
    def __init__(self, driver: Driver, clock: Clock) -> None:
        self.driver = driver
        self._clock = clock
        self._samples: deque[Sample] = deque(maxlen=_MAX_WAITING)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name=driver.setup.name, daemon=True)
        self._thread.start()

    def take(self) -> list[Sample]:
        return [self._samples.popleft() for _ in range(len(self._samples))]

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1.0)

    def _work(self) -> None:
        while not self._closing.is_set():
            try:
                self._read_on()
            except Exception as error:
                is_expected = isinstance(error, OSError | MavdeckError)
                if not is_expected and cause_of(error) != self.driver.trouble:
                    _log.exception("sensor %s failed", self.driver.setup.name)
                self.driver.trouble = cause_of(error)
            self._closing.wait(_RETRY_S)

    def _read_on(self) -> None:
        try:
            self.driver.open()
            while not self._closing.is_set():
                if samples := self.driver.read(self._clock):
                    self._samples.extend(samples)
                    self.driver.trouble = None
        finally:
            self.driver.close()
