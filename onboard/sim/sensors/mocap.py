"""A motion-capture system: a noisy pose that arrives late, and now and then not at all."""

from onboard.common.config import Fraction, Latency, NonNegative, Rate
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import Vec3
from onboard.samples import MocapSample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorConfig


class SimMocapConfig(SensorConfig, kw_only=True):
    rate_hz: Rate = 25.0
    latency_s: Latency = 0.02
    noise_m: NonNegative = 0.002
    noise_rad: NonNegative = 0.005
    missed_frames: Fraction = 0.01


class SimMocap(Sensor):
    Options = SimMocapConfig
    options: SimMocapConfig

    def measure(self, truth: Truth) -> list[MocapSample]:
        if self.setup.random.random() < self.options.missed_frames:
            return []
        position_m = rot.add(truth.position_world_m, self._noise(self.options.noise_m))
        wobble = rot.from_rotation_vector(self._noise(self.options.noise_rad))
        return [MocapSample(truth.t_s, position_m, rot.multiply(truth.q_world_body, wobble))]

    def _noise(self, sigma: float) -> Vec3:
        gauss = self.setup.random.gauss
        return gauss(0, sigma), gauss(0, sigma), gauss(0, sigma)


SENSOR = SimMocap
