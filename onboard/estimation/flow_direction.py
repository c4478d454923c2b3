"""Ego-motion from the direction of optic flow (Briod et al.), with gravity and gyro bias estimated.

`flow_direction_paper` has the paper's six-state form.
"""

import math
from collections.abc import Sequence

import numpy as np

from onboard.calibrations import ImuNoise
from onboard.estimation.flow_constraint import weigh
from onboard.estimation.flow_reading import (
    FlowReading,
    FlowVerdict,
    distance_from_size,
    rotational_flow,
)
from onboard.estimation.observability import CourseWatch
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
_STRAY_CHANCE = 0.01
_STRAY_PERSISTENCE = 0.9  # what moved in a sensor's view a moment ago is probably still there
_OUTVOTED_S = 0.6
_STRAIGHT_S = 0.5
_SIZE_SIGMA = 0.3  # of the logarithm of the flow's overall size
_MOVING_SIGMAS = 2.0
_MEDIAN_SIGMAS = 0.6745
_NOISE_STEP = 1.004
_MAX_NOISE_FACTOR = 6.0


class FlowDirectionFilter(Strapdown):
    noise_share = 0.02  # of the flow's size: errors of gain and of viewing direction
    rejects_strays = True

    def __init__(
        self, first: ImuSample, home: Pose, noise: ImuNoise, revises_position: bool = False
    ) -> None:
        super().__init__(first, home, noise, revises_position)
        self.noise_factor = 1.0  # how much noisier the flow has proved than its sensors state
        self.course = CourseWatch()
        self._agreed_s = first.t_s
        self._suspicion: dict[int, float] = {}

    def correct(self, readings: Sequence[FlowReading]) -> list[FlowVerdict]:
        """Sensor by sensor. The readings share one time and one window."""
        self.predict_covariance()
        rate_rps, R_now_then, gained_mps = self._motion_during(readings[0])
        velocity_mps = self.velocity_body_mps - gained_mps
        error, prior = np.zeros(SIZE), self.covariance.copy()
        is_moving = (
            velocity_mps @ velocity_mps > _MOVING_SIGMAS**2 * self.velocity_covariance.trace()
        )
        verdicts = [self._take(r, rate_rps, R_now_then, velocity_mps, error) for r in readings]
        shows_motion = self._shows_motion(readings, verdicts)
        if shows_motion and self.course.straight_for_s > _STRAIGHT_S:
            self._leave_scale_alone(error, prior)
            self._follow_flow_size(error, verdicts, velocity_mps)
        elif not (shows_motion and is_moving):
            # At rest a far scene explains the flow best, but that is no measurement of it.
            error[NEARNESS] = 0.0
            self.forget_nearness()
        self.apply(error)
        self.course.note(self.t_s, self.velocity_world_mps)
        self._heed_majority()
        return verdicts

    def _motion_during(self, reading: FlowReading) -> tuple[Array, Array, Array]:
        """The mean rate, and the attitude and the velocity's gain since the window's middle."""
        end_s, window_s = min(reading.t_s, self.t_s), reading.mount.window_s
        span_s = max(window_s, _MIN_WINDOW_S)
        past = self.look_back(np.array((end_s, end_s - 0.5 * window_s, end_s - span_s)))
        turn = past.R_now_then[2].T @ past.R_now_then[0]
        sines = 0.5 * (turn - turn.T)[(2, 0, 1), (1, 2, 0)]
        sine = min(math.hypot(*sines.tolist()), 1.0)
        rate_rps = sines * ((math.asin(sine) / sine if sine else 1.0) / span_s)
        return rate_rps, past.R_now_then[1], past.gained_mps[1]

    def _take(
        self,
        reading: FlowReading,
        rate_rps: Array,
        R_now_then: Array,
        velocity_mps: Array,
        error: Array,
    ) -> FlowVerdict:
        """Adds to `error`, which holds what the sensors before this one have found."""
        mount = reading.mount
        plane, turning = mount.R_body_sensor[:, :2].T, rotational_flow(mount)
        jacobian = np.zeros((5, SIZE))
        jacobian[:2, VELOCITY] = seen = plane @ R_now_then.T
        jacobian[2:4, GYRO_BIAS] = -turning
        jacobian[4, NEARNESS] = 1.0
        found = jacobian @ error
        rotation_rps = turning @ rate_rps + found[2:4]
        flow_rps = reading.flow_rps - rotation_rps
        swing_mps = skew(rate_rps) @ mount.t_body_sensor_m
        across_mps = seen @ velocity_mps + plane @ swing_mps + found[:2]

        size_rps = math.hypot(*flow_rps.tolist())
        noise_rps = self.noise_factor * mount.noise_rps / math.sqrt(reading.quality)
        share_rps = self.noise_share * math.hypot(size_rps, *rotation_rps.tolist())
        variance = noise_rps**2 + share_rps**2
        self._learn_noise(flow_rps.tolist(), across_mps.tolist(), variance)
        suspicion = self._suspicion.get(reading.source, 0.0)
        stray_chance = _STRAY_CHANCE + _STRAY_PERSISTENCE * suspicion
        cross = self.covariance @ jacobian.T
        gradient, curvature, trust = weigh(
            flow_rps,
            across_mps,
            self.log_nearness + found[4],
            jacobian @ cross,
            variance,
            stray_chance if self.rejects_strays else 1e-300,
        )
        error += cross @ gradient
        self.covariance -= cross @ curvature @ cross.T
        self._suspicion[reading.source] = 1.0 - trust
        distance_m = distance_from_size(math.hypot(*across_mps.tolist()), size_rps, noise_rps)
        return FlowVerdict(
            reading.source, mount.direction_body, flow_rps @ plane, trust, distance_m
        )

    def _shows_motion(self, readings: Sequence[FlowReading], verdicts: list[FlowVerdict]) -> bool:
        power = sum(
            v.trust * (v.translation_body_rps @ v.translation_body_rps) / r.mount.noise_rps**2
            for r, v in zip(readings, verdicts, strict=True)
        )
        return bool(power > len(readings) * (_MOVING_SIGMAS * self.noise_factor) ** 2)

    def _leave_scale_alone(self, error: Array, prior: Array) -> None:
        """Take the speed, its rate and the nearness back out of an update, as Schmidt would.

        On a straight course the filter would read them out of the IMU's noise, and run away.
        """
        along = np.zeros((3, SIZE))
        along[0, VELOCITY] = along[1, ACCEL_BIAS] = velocity_mps = self.velocity_body_mps
        along[1, ANGLE] = skew(self.gravity_body_mps2) @ velocity_mps
        along[2, NEARNESS] = 1.0
        cross = prior @ along.T
        taken_out = cross @ np.linalg.solve(along @ cross, along)
        error -= taken_out @ error
        self.covariance += taken_out @ (prior - self.covariance) @ taken_out.T

    def _follow_flow_size(
        self, error: Array, verdicts: list[FlowVerdict], velocity_mps: Array
    ) -> None:
        """All that is then left to hold the speed: the scene's nearness changes only slowly."""
        speed2 = velocity_mps @ velocity_mps
        flow = -sum(v.trust * (v.translation_body_rps @ velocity_mps) for v in verdicts)
        motion = sum(v.trust * (speed2 - (v.direction_body @ velocity_mps) ** 2) for v in verdicts)
        if not (flow > 0.0 and motion > 0.0):
            return
        jacobian = np.zeros(SIZE)
        jacobian[VELOCITY], jacobian[NEARNESS] = velocity_mps / speed2, 1.0
        cross = self.covariance @ jacobian
        gain = cross / (jacobian @ cross + _SIZE_SIGMA**2)
        error += gain * (math.log(flow / motion) - self.log_nearness - jacobian @ error)
        self.covariance -= np.outer(gain, cross)

    def _learn_noise(self, flow_rps: list[float], across_mps: list[float], variance: float) -> None:
        """Follow the median of the flow square to the motion, which should be noise alone."""
        square = flow_rps[0] * across_mps[1] - flow_rps[1] * across_mps[0]
        is_larger = abs(square) > _MEDIAN_SIGMAS * math.sqrt(variance) * math.hypot(*across_mps)
        step = _NOISE_STEP if is_larger else 1.0 / _NOISE_STEP
        self.noise_factor = clamp(self.noise_factor * step, 1.0, _MAX_NOISE_FACTOR)

    def _heed_majority(self) -> None:
        """If most sensors disagree for long, it is the estimate that is wrong."""
        if sum(self._suspicion.values()) <= 0.5 * len(self._suspicion):
            self._agreed_s = self.t_s
        elif self.t_s - self._agreed_s > _OUTVOTED_S:
            self._agreed_s = self.t_s
            self._suspicion.clear()
            self.doubt()
