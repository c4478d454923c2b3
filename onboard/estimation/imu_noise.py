"""What a stage is told of the IMU."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ImuNoise:
    """An IMU's noise densities, as a data sheet or Kalibr gives them. The defaults suit MEMS."""

    gyro: float = 1e-3  # rad/s/√Hz
    accel: float = 4e-3  # m/s²/√Hz
    gyro_walk: float = 5e-5  # rad/s/√s
    accel_walk: float = 2e-3  # m/s²/√s
