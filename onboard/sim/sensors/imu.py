"""A MEMS IMU: turn-on bias, bias drift, white noise, and shaking at each rotor's frequency."""

import math

from onboard.common.config import NonNegative, Positive, Rate
from onboard.geometry.rotations import clamp
from onboard.samples import ImuSample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorConfig, SensorSetup

_DRIFT_STEP_S = 0.2


class ImuConfig(SensorConfig, kw_only=True):
    """Defaults are typical of the class of SBG's IG-500A."""

    rate_hz: Rate = 200.0
    gyro_noise: NonNegative = 9e-4  # rad/s/√Hz
    accel_noise: NonNegative = 2.5e-3  # m/s²/√Hz
    gyro_bias_rps: NonNegative = 0.01  # σ at turn-on
    accel_bias_mps2: NonNegative = 0.05
    gyro_drift: NonNegative = 5e-5  # rad/s/√s
    accel_drift: NonNegative = 1e-3  # m/s²/√s
    gyro_vibration_rps: NonNegative = 0.015  # the amplitude from one rotor at `vibration_at_rps`
    accel_vibration_mps2: NonNegative = 0.6
    vibration_at_rps: Positive = 433.0
    gyro_range_rps: Positive = math.radians(300)
    accel_range_mps2: Positive = 49.0


class Imu(Sensor):
    Options = ImuConfig
    options: ImuConfig

    def __init__(self, setup: SensorSetup, options: ImuConfig) -> None:
        super().__init__(setup, options)
        rng = setup.random
        rate_hz = min(options.rate_hz, setup.loop_rate_hz)
        self._noise = _six(options.gyro_noise, options.accel_noise, math.sqrt(rate_hz))
        self._drift = _six(options.gyro_drift, options.accel_drift, math.sqrt(_DRIFT_STEP_S))
        self._shake = _six(options.gyro_vibration_rps, options.accel_vibration_mps2)
        self._range = _six(options.gyro_range_rps, options.accel_range_mps2)
        self._bias = [rng.gauss(0, s) for s in _six(options.gyro_bias_rps, options.accel_bias_mps2)]
        self._phases_rad = [rng.uniform(0, math.tau) for _ in range(8)]
        self._measured_s = self._drifted_s = 0.0

    def measure(self, truth: Truth) -> tuple[ImuSample]:
        gauss = self.setup.random.gauss
        if truth.t_s - self._drifted_s >= _DRIFT_STEP_S:
            self._drifted_s = truth.t_s
            self._bias = [b + gauss(0, s) for b, s in zip(self._bias, self._drift, strict=True)]
        cos, sin, both = self._unbalance(truth)
        gx, gy, gz, ax, ay, az = [
            clamp(true + bias + gauss(0, noise) + shake * wave, -limit, limit)
            for true, bias, noise, shake, wave, limit in zip(
                truth.rate_body_rps + truth.specific_force_body_mps2,
                self._bias,
                self._noise,
                self._shake,
                (sin, cos, 0.5 * both, cos, sin, both),
                self._range,
                strict=True,
            )
        ]
        return (ImuSample(truth.t_s, (gx, gy, gz), (ax, ay, az)),)

    def _unbalance(self, truth: Truth) -> tuple[float, float, float]:
        """Each rotor's force circles at its speed, and grows with the speed's square."""
        dt_s, self._measured_s = truth.t_s - self._measured_s, truth.t_s
        cos = sin = 0.0
        for rotor, speed_rps in enumerate(truth.rotor_speeds_rps):
            self._phases_rad[rotor] = phase = self._phases_rad[rotor] + speed_rps * dt_s
            size = (speed_rps / self.options.vibration_at_rps) ** 2
            cos += size * math.cos(phase)
            sin += size * math.sin(phase)
        return cos, sin, 0.7 * (cos - sin)


def _six(gyro: float, accel: float, factor: float = 1.0) -> list[float]:
    return [gyro * factor] * 3 + [accel * factor] * 3


SENSOR = Imu
