"""Reads each simulated sensor at its rate, and delivers after its latency."""

import heapq
from collections.abc import Callable
from itertools import count

from onboard.samples import Sample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor

_EARLY_S = 1e-9  # against rounding


class SensorSuite:
    def __init__(self, sensors: list[Sensor]) -> None:
        self.sensors = sensors
        self._readings = [0] * len(sensors)
        self._due_s = [0.0] * len(sensors)
        self._order = count()
        self._on_the_way: list[tuple[float, int, str, Sample]] = []
        self.on_sample: Callable[[str, Sample], None] | None = None  # with its sensor's name

    def read(self, truth: Truth) -> list[Sample]:
        now_s = truth.t_s + _EARLY_S
        for index, due_s in enumerate(self._due_s):
            if due_s <= now_s:
                self._measure(index, truth)
        samples = []
        while self._on_the_way and self._on_the_way[0][0] <= now_s:
            *_, name, sample = heapq.heappop(self._on_the_way)
            samples.append(sample)
            if self.on_sample:
                self.on_sample(name, sample)
        return samples

    def _measure(self, index: int, truth: Truth) -> None:
        sensor = self.sensors[index]
        options = sensor.options
        self._readings[index] += 1
        self._due_s[index] = self._readings[index] / options.rate_hz
        if options.outages_s and any(a <= truth.t_s < b for a, b in options.outages_s):
            return
        for sample in sensor.measure(truth):
            arrival = (truth.t_s + options.latency_s, next(self._order), sensor.setup.name, sample)
            heapq.heappush(self._on_the_way, arrival)
