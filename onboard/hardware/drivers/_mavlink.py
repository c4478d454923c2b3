"""A sensor whose measurements come as MAVLink messages."""

from abc import abstractmethod
from collections import defaultdict
from typing import Any, ClassVar

from onboard.hardware.clocks import OneWayClock
from onboard.hardware.drivers import DriverSetup
from onboard.hardware.drivers._wired import WiredDriver
from onboard.protocol.framing import Message, Parser
from onboard.samples import Sample

CONTROLLER, STATION = "controller", "station"  # as a `url`: the link that the agent has already


class MavlinkDriver(WiredDriver):
    messages: ClassVar[tuple[str, ...]]
    asks_hz: dict[str, float] = {}  # of a flight controller

    def __init__(self, setup: DriverSetup, options: Any) -> None:
        super().__init__(setup, options)
        self._parser = Parser()
        self._clocks: defaultdict[object, OneWayClock] = defaultdict(OneWayClock)

    def greet(self) -> None:
        """Such sensors talk unasked."""

    def feed(self, now_s: float, data: bytes) -> list[Sample]:
        return [s for message in self._parser.feed(data) for s in self.hear(now_s, message)]

    def hear(self, now_s: float, message: Message) -> list[Sample]:
        if message.name not in self.messages:
            return []
        if device_s := self.device_time_s(message):
            sensor = message.fields.get("sensor_id")
            source = (message.system, message.component, message.name, sensor)
            now_s = self._clocks[source].stamp(device_s, now_s)
        sample = self.sample(now_s - self.options.latency_s, message)
        return [sample] if sample else []

    def device_time_s(self, message: Message) -> float:
        """0 if it bears none."""
        fields = message.fields
        device_us = fields.get("time_usec") or fields.get("usec")
        return float(device_us / 1e6 if device_us else fields.get("time_boot_ms", 0) / 1000)

    @abstractmethod
    def sample(self, t_s: float, message: Message) -> Sample | None: ...
