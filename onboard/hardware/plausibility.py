"""A reading that passed its checksum may still be no measurement, and must reach no stage."""

import math

from onboard.geometry.rotations import Vec3
from onboard.samples import ImuSample

_MAX_RATE_RPS, _MAX_ACCEL_MPS2 = 90.0, 900.0  # beyond the range of any IMU that flies


def plausible_imu(t_s: float, gyro_rps: Vec3, accel_mps2: Vec3) -> ImuSample | None:
    is_real = math.hypot(*gyro_rps) < _MAX_RATE_RPS and math.hypot(*accel_mps2) < _MAX_ACCEL_MPS2
    return ImuSample(t_s, gyro_rps, accel_mps2) if is_real else None
