"""Ego-motion from the direction of optic flow (Briod et al.), with gravity and gyro bias estimated.

State and propagation are `strapdown`'s. A sensor at t on the body looks along d, measures along the
two rows of A, and sees the scene at the inverse distance e^(n + s), where s is unknown:

    u = A (v + ω × t)      w = −A (ω × d)      flow = w − e^(n + s) u

`flow_constraint` integrates s out, and updates through the Jacobian of (u, w, n):

    δu = A Cᵀ δv      δw = A (δbg × d)      δn

C turns the body's frame at the reading's time into the present one. `flow_direction_paper` has the
paper's six-state form.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onboard.estimation.flow_constraint import sequential_update
from onboard.estimation.flow_reading import (
    FlowReading,
    FlowVerdict,
    distance_from_size,
    rotational_flow,
)
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.observability import ObservabilityMonitor
from onboard.estimation.state import Pose
from onboard.estimation.strapdown import (
    ACCEL_BIAS,
    ANGLE,
    GYRO_BIAS,
    NEARNESS,
    SIZE,
    VELOCITY,
    Strapdown,
)
from onboard.geometry.arrays import Array, skew
from onboard.geometry.rotations import clamp
from onboard.samples import ImuSample

_MIN_WINDOW_S = 0.01  # de-rotation needs a few gyro samples, even for an instantaneous flow
_NOISE_SHARE = 0.02  # of the flow's size: errors of gain and of viewing direction
_OUTLIER_CHANCE = 0.01
_OUTLIER_PERSISTENCE = 0.9  # what moved in a sensor's view a moment ago is probably still there
_OUTVOTED_S = 0.6
_STRAIGHT_S = 0.5
_SIZE_SIGMA = 0.3  # of the logarithm of the flow's overall size
_MOVING_SIGMAS = 2.0
_MEDIAN_SIGMAS = 0.6745
_NOISE_STEP = 1.004
_MAX_NOISE_FACTOR = 6.0


class Prediction(NamedTuple):
    """The measurement model's terms: one row for each sensor, along its x and y."""

    frames: Array
    rotations_rps: Array  # the flow that turning makes
    across_mps: Array  # the sensor's velocity
    jacobians: Array  # of that velocity, of that flow, and of the nearness


class FlowDirectionFilter(Strapdown):
    """The strapdown filter, updated by the direction of optic flow."""

    rejects_outliers = True

    def __init__(
        self, first: ImuSample, home: Pose, noise: ImuNoise, revises_position: bool = False
    ) -> None:
        super().__init__(first, home, noise, revises_position)
        self.noise_factor = 1.0  # how much noisier the flow has proved than its sensors state
        self.course = ObservabilityMonitor()
        self._agreed_s = first.t_s
        self._suspicion: dict[int, float] = {}

    def update(self, readings: Sequence[FlowReading]) -> list[FlowVerdict]:
        """The readings share one time and one window."""
        self.propagate_covariance()
        frames, rotations_rps, across_mps, jacobians = self.predict_measurement(readings)
        flows_rps = np.array([r.flow_rps for r in readings]) - rotations_rps
        noises_rps = [self.noise_factor * r.mount.noise_rps / r.quality**0.5 for r in readings]
        floors, sizes2 = np.square(noises_rps), (flows_rps**2).sum(axis=1)
        variances = floors + _NOISE_SHARE**2 * (sizes2 + (rotations_rps**2).sum(axis=1))
        suspicions = np.array([self._suspicion.get(r.source, 0.0) for r in readings])
        chances = (_OUTLIER_CHANCE + _OUTLIER_PERSISTENCE * suspicions) * self.rejects_outliers
        prior = self.covariance.copy()
        error, trusts = sequential_update(
            self.covariance, jacobians, flows_rps, across_mps, self.log_nearness, variances, chances
        )

        shows_motion = trusts @ (sizes2 / floors) > _MOVING_SIGMAS**2 * len(readings)
        speed2 = self.velocity_world_mps @ self.velocity_world_mps
        if shows_motion and self.course.straight_for_s > _STRAIGHT_S:
            self._schmidt_update(error, prior)
            self._update_from_flow_size(error, flows_rps, across_mps, trusts)
        elif not shows_motion or speed2 < _MOVING_SIGMAS**2 * prior[VELOCITY, VELOCITY].trace():
            # At rest a far scene explains the flow best, but that is no measurement of it.
            error[NEARNESS] = 0.0
            self.reset_nearness()
        self.inject_error(error)
        self.course.note(self.t_s, self.velocity_world_mps)

        verdicts = []
        translations_rps = (frames[:, :, :2] @ flows_rps[:, :, None])[:, :, 0]
        rows = zip(flows_rps.tolist(), across_mps.tolist(), trusts.tolist(), strict=True)
        for k, (flow, across, trust) in enumerate(rows):
            source = readings[k].source
            self._suspicion[source] = 1.0 - trust
            self._adapt_noise(flow, across, variances[k])
            distance_m = distance_from_size(math.hypot(*across), math.hypot(*flow), noises_rps[k])
            verdicts.append(
                FlowVerdict(source, frames[k, :, 2], translations_rps[k], trust, distance_m)
            )
        self._check_divergence()
        return verdicts

    def predict_measurement(self, readings: Sequence[FlowReading]) -> Prediction:
        """For the middle of the readings' window, which may lie in the past."""
        end_s, window_s = min(readings[0].t_s, self.t_s), readings[0].mount.window_s
        span_s = max(window_s, _MIN_WINDOW_S)
        past = self.propagate_back(np.array((end_s, end_s - 0.5 * window_s, end_s - span_s)))
        (_, b, c), (d, _, f), (g, h, _) = (past.R_now_then[2].T @ past.R_now_then[0]).tolist()
        sine = min(0.5 * math.hypot(h - f, c - g, d - b), 1.0)
        rate_rps = np.array((h - f, c - g, d - b)) * (
            0.5 * (math.asin(sine) / sine if sine else 1.0) / span_s
        )
        frames = np.array([r.mount.R_body_sensor for r in readings])
        levers_m = np.array([r.mount.t_body_sensor_m for r in readings])
        planes, turning = frames.swapaxes(1, 2)[:, :2], rotational_flow(frames)
        velocity_mps = (self.velocity_body_mps - past.gained_mps[1]) @ past.R_now_then[1]
        across_mps = planes @ (velocity_mps - levers_m @ skew(rate_rps))[:, :, None]
        jacobians = np.zeros((len(readings), 5, SIZE))
        jacobians[:, :2, VELOCITY] = planes @ past.R_now_then[1].T
        jacobians[:, 2:4, GYRO_BIAS] = -turning
        jacobians[:, 4, NEARNESS] = 1.0
        return Prediction(frames, turning @ rate_rps, across_mps.reshape(-1, 2), jacobians)

    def _schmidt_update(self, error: Array, prior: Array) -> None:
        """Take the speed, its rate and the nearness back out of an update, as Schmidt would.

        On a straight course the filter would read them out of the IMU's noise, and run away.
        """
        along = np.zeros((3, SIZE))
        along[0, VELOCITY] = along[1, ACCEL_BIAS] = velocity_mps = self.velocity_body_mps
        along[1, ANGLE] = skew(self.gravity_body_mps2) @ velocity_mps
        along[2, NEARNESS] = 1.0
        cross = prior @ along.T
        taken_out = cross @ np.linalg.solve(along @ cross + 1e-15 * np.eye(3), along)
        error -= taken_out @ error
        self.covariance += taken_out @ (prior - self.covariance) @ taken_out.T

    def _update_from_flow_size(
        self, error: Array, flows_rps: Array, across_mps: Array, trusts: Array
    ) -> None:
        """All that is then left to hold the speed: the scene's nearness changes only slowly."""
        flow = -trusts @ (flows_rps * across_mps).sum(axis=1)
        motion = trusts @ (across_mps**2).sum(axis=1)
        velocity_mps = self.velocity_body_mps
        if not (flow > 0.0 and motion > 0.0 and velocity_mps.any()):
            return
        jacobian = np.zeros(SIZE)
        jacobian[VELOCITY], jacobian[NEARNESS] = velocity_mps / (velocity_mps @ velocity_mps), 1.0
        cross = self.covariance @ jacobian
        gain = cross / (jacobian @ cross + _SIZE_SIGMA**2)
        error += gain * (math.log(flow / motion) - self.log_nearness - jacobian @ error)
        self.covariance -= np.outer(gain, cross)

    def _adapt_noise(self, flow_rps: list[float], across_mps: list[float], variance: float) -> None:
        """Follow the median of the flow square to the motion, which should be noise alone."""
        square = flow_rps[0] * across_mps[1] - flow_rps[1] * across_mps[0]
        is_larger = abs(square) > _MEDIAN_SIGMAS * math.sqrt(variance) * math.hypot(*across_mps)
        step = _NOISE_STEP if is_larger else 1.0 / _NOISE_STEP
        self.noise_factor = clamp(self.noise_factor * step, 1.0, _MAX_NOISE_FACTOR)

    def _check_divergence(self) -> None:
        """If most sensors disagree for long, it is the estimate that is wrong."""
        if sum(self._suspicion.values()) <= 0.5 * len(self._suspicion):
            self._agreed_s = self.t_s
        elif self.t_s - self._agreed_s > _OUTVOTED_S:
            self._agreed_s = self.t_s
            self._suspicion.clear()
            self.inflate_covariance()
