"""Reads one sensor on a thread, and opens it again after any failure."""

import logging
import threading
import time
from collections import deque

from onboard.common.errors import MavdeckError
from onboard.common.plugins import Plugin
from onboard.hardware.drivers import Clock, Driver, checked_samples
from onboard.protocol.links.base import cause_of
from onboard.samples import Sample

_log = logging.getLogger(__name__)

_RETRY_S = 0.5
_MAX_WAITING = 500
_READ_S, _SAMPLE_S, _BURST_S = 5e-5, 4e-4, 0.01  # 20,000 reads or 2,000 samples a second


class DriverThread:
    """Its samples wait for the loop's next turn."""

    def __init__(self, driver: Driver, clock: Clock, plugin: Plugin[Driver]) -> None:
        self.driver = driver
        self._clock = clock
        self._plugin = plugin
        self._samples: deque[Sample] = deque(maxlen=_MAX_WAITING)
        self._paid_s = 0.0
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
            while not self._closing.is_set():
                samples = self.driver.read(self._clock)
                if self._plugin.is_users:
                    samples = checked_samples(samples, self._clock)
                if samples:
                    self._samples.extend(samples)
                    self.driver.trouble = None
                if self._plugin.is_users:
                    self._pace(len(samples))
        finally:
            self.driver.close()

    def _pace(self, samples: int) -> None:
        """A `read` that never waits would take the interpreter from the loop, and flood it."""
        now_s = time.monotonic()
        owed_s = _READ_S + samples * _SAMPLE_S
        self._paid_s = min(max(self._paid_s, now_s - _BURST_S) + owed_s, now_s + _BURST_S)
        if self._paid_s > now_s + _BURST_S / 2:
            self._closing.wait(self._paid_s - now_s)
