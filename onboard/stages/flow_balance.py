"""Flies ahead, turning from the side with more flow. Before a wall it stops and turns aside."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from onboard.agent.stage import Finished, Notice, Output, Situation, Stage, StageContext
from onboard.avoidance.flow_balance import imbalance, looming_per_s
from onboard.common.config import Config
from onboard.control.commander import Mode
from onboard.control.guidance import Guidance
from onboard.estimation.gyro_history import GyroHistory
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.notices import Severity
from onboard.parameters import Parameter
from onboard.samples import ImageSample, ImuSample
from onboard.stages._flow_camera import FlowCamera
from onboard.vision.flow_regions import RegionGrid

SPEED = Parameter("BAL_SPEED", 0.6, 0.2, 2, "m/s", "Forward speed")
GAIN = Parameter("BAL_YAW_P", 40, 0, 180, "deg/s", "Turn rate when all the flow is on one side")
CONTACT = Parameter("BAL_CONTACT", 2.2, 0, 10, "s", "Brake at this time to contact; 0 never does")
TURN = Parameter("BAL_TURN", 90, 10, 180, "deg", "Turn after braking")

_CORNERS_PER_REGION = 12
_SMOOTHING_S = 0.2
_TURN_RPS = 1.0
_STOPPED_MPS = 0.15
_BLIND_S = 1.0


class FlowBalanceOptions(Config):
    camera: str | None = None


class FlowBalance(Stage):
    Options = FlowBalanceOptions
    parameters = (SPEED, GAIN, CONTACT, TURN)
    inputs = (ImuSample, ImageSample)
    guides = True

    def __init__(self, context: StageContext, options: FlowBalanceOptions) -> None:
        super().__init__(context, options)
        self._camera = FlowCamera(context, options.camera, "flow-balance", memory=2, slot=2)
        self._grid = RegionGrid(self._camera.tracker, 5, 3)
        self._gyro = GyroHistory()
        self._imbalance = self._looming_per_s = self._down_m = self._seen_s = 0.0
        self._new_heading_rad: float | None = None
        self._brakings = 0

    def summary(self) -> dict[str, Any]:
        return {"brakings": self._brakings}

    def process(self, sample: ImuSample | ImageSample, situation: Situation) -> list[Output]:
        state, camera = situation.state, self._camera
        if isinstance(sample, ImuSample):
            self._gyro.add(sample.t_s, state.rate_body_rps)
            return []
        if sample.camera != camera.name or not math.isfinite(sample.t_s):
            return []
        camera.follow(sample, self._gyro.turn_between)
        self._look(sample.t_s, state)
        camera.tracker.replenish(
            self._grid.region_of, np.full(self._grid.count, _CORNERS_PER_REGION)
        )
        outputs: list[Output] = []
        if situation.mode is Mode.AUTO:
            outputs += self._guide(sample.t_s, state)
        else:
            self._down_m, self._seen_s = state.position_world_m[2], sample.t_s
            self._new_heading_rad, self._looming_per_s = None, 0.0
        if camera.wants_marks():
            width, height = camera.tracker.camera.width / 2, camera.tracker.camera.height
            outputs.append(
                camera.marks(np.array(((0, 0, width, height), (width, 0, width, height))))
            )
        return outputs

    def _look(self, t_s: float, state: NavState) -> None:
        roll_rad, pitch_rad, _ = rot.to_euler(state.q_world_body)
        R_level_body = np.array(rot.to_matrix(rot.from_euler(roll_rad, pitch_rad, 0.0)))
        bearings, flows_rps = (
            v @ R_level_body.T for v in self._camera.tracker.translational_flow()
        )
        looming = looming_per_s(bearings, flows_rps)
        if math.isfinite(looming):
            share = -math.expm1(-self._camera.tracker.period_s / _SMOOTHING_S)
            self._seen_s = t_s
            self._looming_per_s += share * (looming - self._looming_per_s)
            self._imbalance += share * (imbalance(bearings, flows_rps) - self._imbalance)

    def _guide(self, t_s: float, state: NavState) -> Iterator[Output]:
        values, yaw_rad = self.context.parameters, rot.yaw_of(state.q_world_body)
        if t_s - self._seen_s > _BLIND_S:
            yield Notice(Severity.ERROR, "Flow balance: too little texture ahead")
            yield Finished(False)
            return
        if self._new_heading_rad is None and self._looming_per_s * values[CONTACT] > 1.0:
            self._brakings += 1
            turn_rad = math.copysign(math.radians(values[TURN]), self._imbalance)
            self._new_heading_rad = yaw_rad + 0.999 * turn_rad
            yield Notice(Severity.NOTICE, f"Contact in {1 / self._looming_per_s:.1f} s: braking")
        speed_mps, turn_rps = values[SPEED], math.radians(values[GAIN]) * self._imbalance
        if self._new_heading_rad is not None:
            left_rad = rot.wrap_angle(self._new_heading_rad - yaw_rad)
            has_stopped = math.hypot(*state.velocity_world_mps) < _STOPPED_MPS
            speed_mps, turn_rps = (
                0.0,
                rot.clamp(2.0 * left_rad, -_TURN_RPS, _TURN_RPS) * has_stopped,
            )
            if abs(left_rad) < 0.1:
                self._new_heading_rad, self._looming_per_s, self._imbalance = None, 0.0, 0.0
        yield Guidance(t_s, (speed_mps, 0.0, 0.0), turn_rps, True, self._down_m)


STAGE = FlowBalance
