"""A MaxSonar LV-EZ0 that looks down, read nine times for each mode-filtered sample."""

import math

from onboard.common.config import Fraction, Latency, NonNegative, Rate
from onboard.estimation.sonar import mode_filter
from onboard.geometry.rotations import tilt_cosine
from onboard.samples import RangeSample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorConfig

_INCH_M = 0.0254
_MIN_INCHES, _MAX_INCHES = 6, 254
_READINGS = 9
_ECHO_COSINE = math.cos(math.radians(30))  # tilted further, the floor reflects the ping away


class SonarConfig(SensorConfig, kw_only=True):
    rate_hz: Rate = 5.0
    latency_s: Latency = 0.05
    noise_m: NonNegative = 0.012
    wild_readings: Fraction = 0.1


class Sonar(Sensor):
    Options = SonarConfig
    options: SonarConfig

    def measure(self, truth: Truth) -> tuple[RangeSample]:
        cosine = tilt_cosine(truth.q_world_body)
        height_m = self.setup.world.ground_below(truth.position_world_m) - truth.position_world_m[2]
        range_m = height_m / cosine if cosine > _ECHO_COSINE else _MAX_INCHES * 2 * _INCH_M
        inches = mode_filter([self._read(range_m) for _ in range(_READINGS)])
        return (RangeSample(truth.t_s, inches * _INCH_M if inches < _MAX_INCHES else math.inf),)

    def _read(self, range_m: float) -> int:
        rng = self.setup.random
        if rng.random() < self.options.wild_readings:
            return rng.randint(_MIN_INCHES, _MAX_INCHES)
        inches = round(rng.gauss(range_m, self.options.noise_m) / _INCH_M)
        return min(max(inches, _MIN_INCHES), _MAX_INCHES)


SENSOR = Sonar
