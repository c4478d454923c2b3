"""Static initialisation: level and the gyro's bias, while the vehicle stands still."""

import math

import numpy as np

from onboard.geometry.rotations import GRAVITY_MPS2, Vec3
from onboard.samples import ImuSample

_WINDOW_S = 0.5
_MAX_GYRO_SPREAD_RPS = 0.03
_MAX_GYRO_BIAS_RPS = 0.15
_MAX_ACCEL_CHANGE_MPS2 = 0.05
_MAX_GRAVITY_ERROR_MPS2 = 1.0


class StaticInitialiser:
    """Collects IMU samples until a window of them shows rest."""

    def __init__(self) -> None:
        self._samples: list[ImuSample] = []

    def add(self, sample: ImuSample) -> tuple[float, float, Vec3] | None:
        """Roll, pitch and gyro bias, once a whole window has been still."""
        self._samples.append(sample)
        if sample.t_s - self._samples[0].t_s < _WINDOW_S:
            return None
        samples, self._samples = self._samples, []
        gyro = np.array([s.gyro_body_rps for s in samples])
        accel = np.array([s.accel_body_mps2 for s in samples])
        x, y, z = accel.mean(axis=0).tolist()
        early, late = (half.mean(axis=0) for half in np.array_split(accel, 2))
        bias = tuple(gyro.mean(axis=0).tolist())
        is_still = (
            gyro.std(axis=0).max() < _MAX_GYRO_SPREAD_RPS
            and math.dist(early, late) < _MAX_ACCEL_CHANGE_MPS2  # a slow tilt would pass for bias
            and math.hypot(*bias) < _MAX_GYRO_BIAS_RPS
            and abs(math.hypot(x, y, z) - GRAVITY_MPS2) < _MAX_GRAVITY_ERROR_MPS2
        )
        return (math.atan2(-y, -z), math.atan2(x, math.hypot(y, z)), bias) if is_still else None
