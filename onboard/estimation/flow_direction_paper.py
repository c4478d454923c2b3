"""Briod et al.'s filter as published: six states, behind a separate attitude filter.

Attitude: complementary filter on e = down × f / |g|, turning at ω + kp e, with bg' = bg − ki e Δt.

State: the body's velocity v and the accelerometer's offset b. Propagation (equations 2 to 4):

    v' = (I − [ω]× Δt) v + (f + g + b) Δt      b' = b

Measurement (16): the unit vector of a de-rotated flow, along the two rows of A.

    u = A v / |A v|      h = −u      ∂h/∂v = (u uᵀ − I) A / |A v|
"""

import math
from collections.abc import Sequence

import numpy as np

from onboard.estimation.flow_reading import (
    FlowReading,
    FlowVerdict,
    distance_from_size,
    rotational_flow,
)
from onboard.estimation.gyro_history import GyroHistory
from onboard.estimation.observability import ObservabilityMonitor
from onboard.estimation.state import Pose
from onboard.estimation.strapdown import level_attitude
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array, skew
from onboard.geometry.rotations import GRAVITY_MPS2, ZERO
from onboard.samples import ImuSample

_STEP_S = 0.01  # both filters run at 100 Hz
_MAX_STEP_S = 0.1
_LEVELLING_PER_S, _BIAS_PER_S2 = 0.1, 0.003
# The bias also stands for errors of attitude, so it wanders far more than an accelerometer's own.
_NOISE = np.repeat([0.03, 0.04], 3) ** 2
_START_SIGMA = np.repeat([0.08, 0.2], 3)
_MIN_FLOW_SIGMAS = 3.0
_MIN_SPEED_MPS = 0.02
_DIRECTION_SIGMA = 0.05
_STILL_SIGMA_MPS = 0.3
_GATE = 16.0


def flow_direction(plane: Array, velocity_body_mps: Array) -> tuple[Array, Array]:
    """Equation 16, and its Jacobian. `plane` is the first two rows of the sensor's rotation."""
    across_mps = plane @ velocity_body_mps
    speed_mps = math.hypot(*across_mps.tolist())
    unit = across_mps / speed_mps
    return -unit, (np.outer(unit, unit) - np.eye(2)) @ plane / speed_mps


class PaperFilter:
    """The paper's extended Kalman filter.

    It must start at rest: `first` is a mean of samples, whose rate is taken for gyro bias.
    """

    rejects_outliers = True

    def __init__(self, first: ImuSample, home: Pose) -> None:
        self.t_s = first.t_s
        self.position_world_m = np.array(home.position_world_m, dtype=np.float64)
        self.state = np.zeros(6)  # body velocity, accelerometer bias
        self.covariance: Array = np.diag(_START_SIGMA**2)
        self._q_world_body = level_attitude(first.accel_body_mps2, home.yaw_rad)
        self._gyro_bias_rps = first.gyro_body_rps
        self._waiting: list[ImuSample] = []
        self.course = ObservabilityMonitor()
        self._gyro = GyroHistory()
        self._transition = np.eye(6)

    @property
    def R_world_body(self) -> Array:
        return np.array(rot.to_matrix(self._q_world_body))

    @property
    def velocity_world_mps(self) -> Array:
        return self.R_world_body @ self.state[:3]

    @property
    def velocity_covariance(self) -> Array:
        return self.covariance[:3, :3]

    def turn_between(self, later_s: float, earlier_s: float) -> Array:
        return self._gyro.turn_between(later_s, earlier_s)

    def propagate(self, imu: ImuSample) -> None:
        self._waiting.append(imu)
        if imu.t_s - self.t_s >= _STEP_S - 1e-6:
            self._step()

    def update(self, readings: Sequence[FlowReading]) -> list[FlowVerdict]:
        self._step()
        end_s = readings[0].t_s
        rate_rps = np.array(self._gyro.mean_rps(end_s - readings[0].mount.window_s, end_s))
        verdicts = [self._take(reading, rate_rps) for reading in readings]
        if all(
            np.linalg.norm(v.translation_body_rps) < _MIN_FLOW_SIGMAS * r.mount.noise_rps
            for v, r in zip(verdicts, readings, strict=True)
        ):  # Not in the paper, which never stands on the ground: no flow at all means little speed.
            self._kalman_update(np.eye(3), -self.state[:3], _STILL_SIGMA_MPS, math.inf)
        self.course.note(self.t_s, self.velocity_world_mps)
        return verdicts

    def _step(self) -> None:
        if not self._waiting:
            return
        samples, self._waiting = self._waiting, []
        dt_s, self.t_s = min(samples[-1].t_s - self.t_s, _MAX_STEP_S), samples[-1].t_s
        gyro = accel = ZERO
        for sample in samples:
            gyro = rot.add(gyro, sample.gyro_body_rps, 1.0 / len(samples))
            accel = rot.add(accel, sample.accel_body_mps2, 1.0 / len(samples))
        rate_rps = rot.subtract(gyro, self._gyro_bias_rps)
        self._gyro.add(self.t_s, rate_rps)

        down = rot.unrotate(self._q_world_body, (0.0, 0.0, 1.0))
        lean = rot.scaled(rot.cross(down, accel), 1.0 / GRAVITY_MPS2)
        self._gyro_bias_rps = rot.add(self._gyro_bias_rps, lean, -_BIAS_PER_S2 * dt_s)
        levelled_rps = rot.add(rate_rps, lean, _LEVELLING_PER_S)
        self._q_world_body = rot.integrate(self._q_world_body, levelled_rps, dt_s)

        f = self._transition  # equations 2 to 4
        f[:3, :3] = np.eye(3) - skew(rate_rps) * dt_s
        f[0, 3] = f[1, 4] = f[2, 5] = dt_s
        self.state = f @ self.state
        self.state[:3] += rot.scaled(rot.add(accel, down, GRAVITY_MPS2), dt_s)
        self.covariance = f @ self.covariance @ f.T + np.diag(_NOISE * dt_s)
        self.position_world_m += self.velocity_world_mps * dt_s  # equation 17

    def _take(self, reading: FlowReading, rate_rps: Array) -> FlowVerdict:
        mount = reading.mount
        plane = mount.R_body_sensor[:, :2].T
        flow_rps = reading.flow_rps - rotational_flow(mount.R_body_sensor) @ rate_rps
        size_rps = math.hypot(*flow_rps.tolist())
        speed_mps = math.hypot(*(plane @ self.state[:3]).tolist())
        noise_rps = mount.noise_rps / math.sqrt(reading.quality)
        trust = math.nan
        if size_rps > _MIN_FLOW_SIGMAS * noise_rps and speed_mps > _MIN_SPEED_MPS:
            expected, jacobian = flow_direction(plane, self.state[:3])
            sigma = math.hypot(noise_rps / size_rps, _DIRECTION_SIGMA)
            # Only an estimate that is surer than the flow's direction may refuse it.
            is_sure = speed_mps**2 > 25.0 * self.velocity_covariance.trace()
            gate = _GATE if self.rejects_outliers and is_sure else math.inf
            trust = float(
                self._kalman_update(jacobian, flow_rps / size_rps - expected, sigma, gate)
            )
        distance_m = distance_from_size(speed_mps, size_rps, noise_rps)
        return FlowVerdict(
            reading.source, mount.direction_body, flow_rps @ plane, trust, distance_m
        )

    def _kalman_update(self, jacobian: Array, innovation: Array, sigma: float, gate: float) -> bool:
        """Equations 12 to 14. `jacobian` is by the velocity."""
        cross = self.covariance[:, :3] @ jacobian.T
        information = np.linalg.inv(jacobian @ cross[:3] + sigma**2 * np.eye(len(innovation)))
        if innovation @ information @ innovation > gate:
            return False
        gain = cross @ information
        self.state += gain @ innovation
        covariance = self.covariance - gain @ cross.T
        self.covariance = 0.5 * (covariance + covariance.T)
        return True
