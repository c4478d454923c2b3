"""An IMU that samples faster than the loop runs, and is read from its buffer at each turn."""

from dataclasses import replace

from onboard.geometry import rotations as rot
from onboard.samples import ImuSample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorSetup
from onboard.sim.sensors.imu import Imu, ImuConfig


class BufferedImu(Sensor):
    Options = ImuConfig

    def __init__(self, setup: SensorSetup, options: ImuConfig) -> None:
        super().__init__(setup, options)
        self._count = max(round(options.rate_hz / setup.loop_rate_hz), 1)
        self._imu = Imu(replace(setup, loop_rate_hz=self._count * setup.loop_rate_hz), options)
        self._before: Truth | None = None

    def measure(self, truth: Truth) -> list[ImuSample]:
        """Over one step of the plant the force is steady, and the rate changes evenly."""
        before, self._before = self._before, truth
        samples: list[ImuSample] = []
        if before is not None and truth.t_s - before.t_s < 1.5 / self.setup.loop_rate_hz:
            change_rps = rot.subtract(truth.rate_body_rps, before.rate_body_rps)
            for share in (k / self._count for k in range(1, self._count)):
                between = Truth(
                    before.t_s + share * (truth.t_s - before.t_s),
                    truth.position_world_m,
                    truth.q_world_body,
                    truth.velocity_world_mps,
                    rot.add(before.rate_body_rps, change_rps, share),
                    truth.specific_force_body_mps2,
                    truth.rotor_speeds_rps,
                )
                samples += self._imu.measure(between)
        return [*samples, *self._imu.measure(truth)]


SENSOR = BufferedImu
