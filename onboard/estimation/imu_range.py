"""What no IMU can have measured. Every estimator counts such a sample as missing."""

import math

from onboard.samples import ImuSample

_MAX_GYRO_RPS, _MAX_ACCEL_MPS2 = 70.0, 600.0  # beyond 2,000 °/s and 32 g on all three axes


def is_in_range(imu: ImuSample) -> bool:
    return (
        math.isfinite(imu.t_s)
        and math.hypot(*imu.gyro_body_rps) < _MAX_GYRO_RPS
        and math.hypot(*imu.accel_body_mps2) < _MAX_ACCEL_MPS2
    )
