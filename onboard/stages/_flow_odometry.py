"""What the optic-flow estimators share: the IMU's way in, and the estimate's way out."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from onboard.agent.stage import Notice, Output, Payload, Situation, Stage, StageContext, Telemetry
from onboard.calibration.flow_file import load_flow_calibration
from onboard.calibration.flow_fit import AccelCorrection
from onboard.common.config import Config, Positive
from onboard.estimation.flow_direction import FlowDirectionFilter
from onboard.estimation.flow_direction_paper import PaperFilter
from onboard.estimation.flow_reading import FlowReading, FlowVerdict, FlowVerdicts
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.imu_range import is_in_range
from onboard.estimation.state import Pose, PoseFix
from onboard.geometry.flow_mount import FlowMount
from onboard.geometry.rotations import GRAVITY_MPS2, ZERO, from_matrix
from onboard.notices import Severity
from onboard.parameters import Parameter
from onboard.protocol.payloads.flow import VERSION, Condition, FlowStatus
from onboard.protocol.streams import Priority
from onboard.samples import ImuSample, Sample

GYRO_NOISE = Parameter("FLOW_GYRO_NOISE", 1e-3, 1e-5, 0.1, "rad/s/√Hz", "Gyro noise, in flight")
ACCEL_NOISE = Parameter(
    "FLOW_ACC_NOISE", 0.02, 1e-4, 1, "m/s²/√Hz", "Accelerometer noise, in flight"
)
GYRO_WALK = Parameter("FLOW_GYRO_WALK", 5e-5, 0, 0.01, "rad/s/√s", "Drift of the gyro's bias")
ACCEL_WALK = Parameter(
    "FLOW_ACC_WALK", 3e-3, 0, 0.1, "m/s²/√s", "Drift of the accelerometer's bias"
)
REJECT = Parameter(
    "FLOW_REJECT", 1, 0, 1, "", "Ignore flow from moving objects", choices={0: "Off", 1: "On"}
)
WARN_SIGMA = Parameter("FLOW_WARN_SIGMA", 0.2, 0.02, 1, "m/s", "Warn at this velocity uncertainty")
LOST_SIGMA = Parameter(
    "FLOW_LOST_SIGMA", 1.0, 0.2, 5, "m/s", "Give up at this velocity uncertainty"
)

_REPORT_PERIOD_S = 0.2
_MANY_SENSORS = 8  # more are reported half as often, to spare the radio
_BLIND_S = 2.0
_SETTLING_S = 2.5
_NOTICE_GAP_S = 10.0
_RESTING_MPS = 0.03
_FIX_SIGMA_M, _FIX_SIGMA_RAD = 0.01, 0.02  # over the short run: the drift is shared


class OdometryOptions(Config, kw_only=True):
    camera: str | None = None  # its name, where there are several
    calibration: str | None = None  # a file from `mavdeck-agent calibrate-flow`
    rate_hz: Positive = 50.0  # of poses
    revise_position: bool = False  # less drift, but position no longer integrates velocity


class FlowOdometry(Stage):
    parameters: ClassVar[tuple[Parameter, ...]] = (
        GYRO_NOISE, ACCEL_NOISE, GYRO_WALK, ACCEL_WALK, REJECT, WARN_SIGMA, LOST_SIGMA
    )  # fmt: skip
    needs: ClassVar[tuple[type[Sample], ...]] = (ImuSample,)
    estimates = True
    start_s = 0.1  # of IMU samples, whose mean gives the first attitude

    def __init__(self, context: StageContext, options: OdometryOptions) -> None:
        super().__init__(context, options)
        self.options = options
        self.filter: FlowDirectionFilter | PaperFilter | None = None
        self.condition = Condition.STARTING
        self.mounts: Sequence[FlowMount] = context.calibrations.get("flow", ())
        self._accel: AccelCorrection | None = None
        if options.calibration:
            self._accel, self.mounts = load_flow_calibration(options.calibration, self.mounts)
        self._first: list[ImuSample] = []
        self._verdicts: dict[int, tuple[float, FlowVerdict]] = {}
        self._imu_s = self._fixed_s = self._reported_s = self._warned_s = self._seen_s = -math.inf
        self._started_s = math.inf
        self._resting_at_m = np.array(context.home.position_world_m)
        self._conditions = dict.fromkeys(Condition, 0)

    def make_filter(self, first: ImuSample) -> FlowDirectionFilter | PaperFilter:
        return FlowDirectionFilter(
            first, self.context.home, self._noise(), self.options.revise_position
        )

    def singularity(self) -> Condition | None:
        """Why this method cannot tell the speed just now."""
        raise NotImplementedError

    def warm_up(self) -> None:
        still = [ImuSample(t_s, ZERO, (0.0, 0.0, -GRAVITY_MPS2)) for t_s in (0.0, 0.02)]
        trial = FlowDirectionFilter(still[0], Pose(ZERO, 0.0), self._noise())
        trial.propagate(still[1])
        trial.update([FlowReading(0.02, 0, FlowMount(np.eye(3)), np.zeros(2))])

    def arming_problem(self) -> str | None:
        if self.condition in (Condition.STARTING, Condition.UNCERTAIN, Condition.LOST):
            return "optic flow gives no velocity yet"
        if self._imu_s - self._started_s < _SETTLING_S:
            return "optic flow is still finding the IMU's biases"
        return None

    def summary(self) -> dict[str, Any]:
        total = max(sum(self._conditions.values()), 1)
        shares = {c.name.lower(): round(n / total, 3) for c, n in self._conditions.items() if n}
        return {"share_of_time": shares}

    def take_imu(self, imu: ImuSample, situation: Situation) -> Sequence[Output]:
        if imu.t_s <= self._imu_s or not is_in_range(imu):
            return ()
        self._imu_s = imu.t_s
        imu = self._accel.applied(imu) if self._accel else imu
        if self.filter is None:
            self._start(imu)
            return ()
        self.filter.propagate(imu)
        if self.filter.t_s - self._fixed_s < 1.0 / self.options.rate_hz - 1e-4:
            return ()
        self._fixed_s = self.filter.t_s
        return list(self._publish(self.filter, situation))

    def take_flow(self, readings: Sequence[FlowReading]) -> list[Output]:
        """The readings share one time."""
        if self.filter is None or not readings:
            return []
        verdicts = self.filter.update(readings)
        self._seen_s = t_s = readings[0].t_s
        self._verdicts.update((verdict.source, (t_s, verdict)) for verdict in verdicts)
        return [FlowVerdicts(t_s, verdicts)]

    def _noise(self) -> ImuNoise:
        values = self.context.parameters
        return ImuNoise(*(values[p] for p in (GYRO_NOISE, ACCEL_NOISE, GYRO_WALK, ACCEL_WALK)))

    def _start(self, imu: ImuSample) -> None:
        self._first.append(imu)
        if imu.t_s - self._first[0].t_s >= self.start_s:
            gyro, accel = np.mean([(s.gyro_body_rps, s.accel_body_mps2) for s in self._first], 0)
            first = ImuSample(imu.t_s, tuple(gyro.tolist()), tuple(accel.tolist()))
            self.filter, self._first = self.make_filter(first), []
            self._started_s = imu.t_s

    def _publish(
        self, ekf: FlowDirectionFilter | PaperFilter, situation: Situation
    ) -> Iterator[Output]:
        if ekf.t_s - self._reported_s >= _REPORT_PERIOD_S - 1e-4:
            self._reported_s = ekf.t_s
            yield from self._report(ekf)
        # A vehicle may wait on the floor for an hour, and must take off from where it is.
        is_resting = math.hypot(*ekf.velocity_world_mps.tolist()) < _RESTING_MPS
        if is_resting and not situation.armed:
            ekf.position_world_m[:] = self._resting_at_m
        self._resting_at_m = ekf.position_world_m.copy()
        if self.condition is not Condition.LOST and self._seen_s > -math.inf:
            position_m, q = (
                tuple(ekf.position_world_m.tolist()),
                from_matrix(ekf.R_world_body.tolist()),
            )
            yield PoseFix(ekf.t_s, position_m, q, _FIX_SIGMA_M, _FIX_SIGMA_RAD)

    def _report(self, ekf: FlowDirectionFilter | PaperFilter) -> Iterator[Output]:
        ekf.rejects_outliers = bool(self.context.parameters[REJECT])
        if isinstance(ekf, FlowDirectionFilter):
            ekf.noise = self._noise()
        was, self.condition = self.condition, self._judge(ekf)
        self._conditions[self.condition] += 1
        yield from self._announce(was, ekf.t_s)

        covariance = ekf.R_world_body @ ekf.velocity_covariance @ ekf.R_world_body.T
        fields = dict(zip("xyz", ekf.velocity_world_mps.tolist(), strict=True))
        fields |= {"usec": max(round(ekf.t_s * 1e6), 0), "covariance": covariance.ravel().tolist()}
        if self.condition is not Condition.STARTING:
            yield Telemetry("VISION_SPEED_ESTIMATE", fields)
        seen = [v for _, (t_s, v) in sorted(self._verdicts.items()) if ekf.t_s - t_s < 0.3]
        if len(seen) > _MANY_SENSORS and was is self.condition and self._conditions[was] % 2:
            return
        status = FlowStatus(
            self.condition,
            np.reshape([v.direction_body for v in seen], (-1, 3)),
            np.reshape([v.translation_body_rps for v in seen], (-1, 3)),
            np.array([v.trust for v in seen]),
            np.array([v.distance_m for v in seen]),
        )
        yield Payload(FlowStatus.TYPE, VERSION, status.encode(), Priority.STATE)

    def _judge(self, ekf: FlowDirectionFilter | PaperFilter) -> Condition:
        values, singularity = self.context.parameters, self.singularity()
        sigma_mps = math.sqrt(max(np.linalg.eigvalsh(ekf.velocity_covariance)[-1], 0.0))
        is_sure = sigma_mps < values[WARN_SIGMA]
        if self._seen_s == -math.inf:
            return Condition.STARTING
        if ekf.t_s - self._seen_s > _BLIND_S or not sigma_mps < values[LOST_SIGMA]:
            return Condition.LOST
        if not is_sure and self.condition is Condition.STARTING:
            return Condition.STARTING
        return singularity or (Condition.OBSERVABLE if is_sure else Condition.UNCERTAIN)

    def _announce(self, was: Condition, t_s: float) -> Iterator[Notice]:
        if self.condition is was:
            return
        if self.condition is Condition.LOST:
            why = "no flow is seen" if t_s - self._seen_s > _BLIND_S else "it is too uncertain"
            yield Notice(Severity.ERROR, f"Flow velocity lost: {why}")
        elif was is Condition.LOST:
            yield Notice(Severity.NOTICE, "Flow velocity regained")
        elif self.condition is Condition.UNCERTAIN and t_s - self._warned_s > _NOTICE_GAP_S:
            self._warned_s = t_s
            yield Notice(Severity.WARNING, "Flow velocity is uncertain: change course")
