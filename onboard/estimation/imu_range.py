"""What no IMU can have measured. Drivers, readers and estimators count such a sample as missing."""

import math

from onboard.geometry.rotations import Vec3
from onboard.samples import ImuSample

_MAX_GYRO_RPS, _MAX_ACCEL_MPS2 = 70.0, 600.0  # beyond 2,000 °/s and 32 g on all three axes


def is_in_range(imu: ImuSample) -> bool:
    return (
        math.isfinite(imu.t_s)
        and math.hypot(*imu.gyro_body_rps) < _MAX_GYRO_RPS
        and math.hypot(*imu.accel_body_mps2) < _MAX_ACCEL_MPS2
    )


def plausible_imu(t_s: float, gyro_body_rps: Vec3, accel_body_mps2: Vec3) -> ImuSample | None:
    """A reading that passed its checksum may still be no measurement."""
    sample = ImuSample(t_s, gyro_body_rps, accel_body_mps2)
    return sample if is_in_range(sample) else None
