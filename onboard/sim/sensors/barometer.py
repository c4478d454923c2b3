"""A barometer with the noise of the BMP180 at its highest resolution."""

from onboard.common.config import NonNegative, Rate
from onboard.samples import AltitudeSample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorConfig

_FLOOR_ALTITUDE_M = 37.0


class BarometerConfig(SensorConfig, kw_only=True):
    rate_hz: Rate = 20.0
    noise_m: NonNegative = 0.25


class Barometer(Sensor):
    Options = BarometerConfig
    options: BarometerConfig

    def measure(self, truth: Truth) -> tuple[AltitudeSample]:
        true_m = _FLOOR_ALTITUDE_M - truth.position_world_m[2]
        return (AltitudeSample(truth.t_s, self.setup.random.gauss(true_m, self.options.noise_m)),)


SENSOR = Barometer
