"""A power module with a fuel gauge."""

from onboard.common.config import NonNegative, Rate
from onboard.samples import BatterySample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorConfig


class PowerConfig(SensorConfig, kw_only=True):
    rate_hz: Rate = 2.0
    noise: NonNegative = 0.002  # as a share of the reading


class Power(Sensor):
    Options = PowerConfig
    options: PowerConfig

    def measure(self, truth: Truth) -> tuple[BatterySample]:
        gauss, noise = self.setup.random.gauss, self.options.noise
        voltage_v, current_a = truth.voltage_v * gauss(1, noise), truth.current_a * gauss(1, noise)
        return (BatterySample(truth.t_s, voltage_v, current_a, truth.charge),)


SENSOR = Power
