"""Reads one sensor on a thread, and opens it again after any failure."""

import logging
import threading
from collections import deque

from onboard.common.errors import MavdeckError
from onboard.common.plugins import Plugin
from onboard.hardware.drivers import Clock, Driver, checked_samples
from onboard.protocol.links.base import cause_of
from onboard.samples import Sample

_log = logging.getLogger(__name__)

_RETRY_S = 0.5
_MAX_WAITING = 500


class DriverThread:
    """Its samples wait for the loop's next turn."""

    def __init__(self, driver: Driver, clock: Clock, plugin: Plugin[Driver]) -> None:
        self.driver = driver
        self._clock = clock
        self._plugin = plugin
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
            except (Exception, SystemExit) as error:
                is_expected = isinstance(error, OSError | MavdeckError)
                cause = self._plugin.describe(error)
                if isinstance(error, Exception) and not self._plugin.is_users:
                    cause = cause_of(error)
                if not is_expected and cause != self.driver.trouble:
                    _log.exception("sensor %s failed", self.driver.setup.name)
                self.driver.trouble = cause
            self._closing.wait(_RETRY_S)

    def _read_on(self) -> None:
        try:
            self.driver.open()
            is_users = self._plugin.is_users
            while not self._closing.is_set():
                if samples := self.driver.read(self._clock):
                    self._samples.extend(checked_samples(samples) if is_users else samples)
                    self.driver.trouble = None
        finally:
            self.driver.close()
