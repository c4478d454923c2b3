"""An error-state Kalman filter for attitude, velocity, position and the IMU's biases.

An accelerometer on a flying multirotor measures thrust, not gravity, so tilt is corrected through
its effect on velocity rather than directly.

Error state: δx = (δθ, δv, δp, δbg, δba), the first three in the world's frame: R = exp(δθ) R̂.

Propagation: the state by `strapdown_step`, and P' = F P Fᵀ + Q Δt, where f is the specific force
less its bias and F stands for

    δθ' = δθ − R δbg Δt
    δv' = δv − [R f]× δθ Δt − R δba Δt
    δp' = δp + δv Δt

Update, with the innovation y = z − h(x̂), the Jacobian H and the noise N, if yᵀ S⁻¹ y ≤ gate:

    S = H P Hᵀ + N      K = P Hᵀ S⁻¹      δx = K y      P' = P − K H P

`state_estimator` has the measurement models.
"""

import math

import numpy as np

from onboard.estimation.propagation import GRAVITY_WORLD_MPS2, strapdown_step
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array, skew
from onboard.geometry.rotations import ZERO, Quat, Vec3

ANGLE, VELOCITY, POSITION, GYRO_BIAS, ACCEL_BIAS = (slice(i, i + 3) for i in range(0, 15, 3))
YAW_INDEX = 2
SIZE = 15

# Densities, per √Hz, for a MEMS IMU on a vibrating frame.
_NOISE = np.repeat([2e-3, 6e-2, 0.0, 1e-4, 4e-3], 3) ** 2
_START_SIGMA = np.repeat([0.02, 0.05, 0.05, 4e-3, 0.15], 3)
_COVARIANCE_STEP_S = 0.04  # the state advances with every sample; its covariance need not


class InertialFilter:
    """The state that the control loop flies on, and its covariance."""

    def __init__(self, q_world_body: Quat, position_world_m: Vec3, gyro_bias_rps: Vec3) -> None:
        self.q_world_body = q_world_body
        self.position_world_m = position_world_m
        self.velocity_world_mps = ZERO
        self.gyro_bias_rps = gyro_bias_rps
        self.accel_bias_mps2 = ZERO
        self.covariance: Array = np.diag(_START_SIGMA**2)
        self._transition = np.eye(SIZE)
        self._pending_s = 0.0
        self._pending_gain_world_mps = ZERO

    def propagate(self, gyro_body_rps: Vec3, accel_body_mps2: Vec3, dt_s: float) -> None:
        before_mps = self.velocity_world_mps
        self.q_world_body, self.velocity_world_mps, self.position_world_m = strapdown_step(
            self.q_world_body,
            before_mps,
            self.position_world_m,
            rot.subtract(gyro_body_rps, self.gyro_bias_rps),
            rot.subtract(accel_body_mps2, self.accel_bias_mps2),
            dt_s,
            GRAVITY_WORLD_MPS2,
        )
        gained_mps = rot.subtract(self.velocity_world_mps, before_mps)
        self._pending_s += dt_s
        self._pending_gain_world_mps = rot.add(self._pending_gain_world_mps, gained_mps)
        if self._pending_s >= _COVARIANCE_STEP_S:
            self._propagate_covariance()

    def update(
        self, jacobian: Array, innovation: Array, sigma: Array, gate: float = math.inf
    ) -> bool:
        """Apply a measurement, unless its squared Mahalanobis distance is over `gate`."""
        self._propagate_covariance()
        cross = self.covariance @ jacobian.T
        information = np.linalg.inv(jacobian @ cross + np.diag(sigma * sigma))
        if not innovation @ information @ innovation <= gate:
            return False
        gain = cross @ information
        covariance = self.covariance - gain @ cross.T
        self.covariance = 0.5 * (covariance + covariance.T)
        error = (gain @ innovation).tolist()
        self._turn(error[ANGLE])
        self.velocity_world_mps = rot.add(self.velocity_world_mps, error[VELOCITY])
        self.position_world_m = rot.add(self.position_world_m, error[POSITION])
        self.gyro_bias_rps = rot.add(self.gyro_bias_rps, error[GYRO_BIAS])
        self.accel_bias_mps2 = rot.add(self.accel_bias_mps2, error[ACCEL_BIAS])
        return True

    def jump(self, by_world_m: Vec3, by_yaw_rad: float) -> None:
        """Move the estimate into a corrected frame, without taking that for motion."""
        self.position_world_m = rot.add(self.position_world_m, by_world_m)
        turn = rot.from_euler(0.0, 0.0, by_yaw_rad)
        self.velocity_world_mps = rot.rotate(turn, self.velocity_world_mps)
        self._turn((0.0, 0.0, by_yaw_rad))

    def reset_covariance(self, part: slice, sigma: float) -> None:
        self.covariance[part, :] = self.covariance[:, part] = 0.0
        self.covariance[part, part] = np.eye(part.stop - part.start) * sigma**2

    def sigma(self, part: slice) -> Array:
        return np.sqrt(self.covariance.diagonal()[part])

    def _turn(self, by_world_rad: Vec3) -> None:
        turned = rot.multiply(rot.from_rotation_vector(by_world_rad), self.q_world_body)
        self.q_world_body = rot.normalised(turned)

    def _propagate_covariance(self) -> None:
        dt_s = self._pending_s
        if dt_s == 0.0:
            return
        bias_effect = np.array(rot.to_matrix(self.q_world_body)) * -dt_s
        f = self._transition
        f[ANGLE, GYRO_BIAS] = f[VELOCITY, ACCEL_BIAS] = bias_effect
        f[VELOCITY, ANGLE] = -skew(rot.add(self._pending_gain_world_mps, GRAVITY_WORLD_MPS2, -dt_s))
        f[6, 3] = f[7, 4] = f[8, 5] = dt_s
        self.covariance = f @ self.covariance @ f.T + np.diag(_NOISE * dt_s)
        self._pending_s = 0.0
        self._pending_gain_world_mps = ZERO
