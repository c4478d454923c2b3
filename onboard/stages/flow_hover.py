"""Briod's position hold: it keeps changing direction, so that the velocity stays observable."""

import math
from collections.abc import Sequence
from typing import Any

from onboard.agent.stage import Notice, Output, Situation, Stage, StageContext
from onboard.avoidance.flow_repulsion import FlowRepulsion
from onboard.control.commander import Mode
from onboard.control.guidance import Guidance
from onboard.control.setpoint import Setpoint
from onboard.estimation.flow_reading import FlowVerdicts
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import ZERO, Vec3
from onboard.notices import Severity
from onboard.parameters import Parameter
from onboard.samples import ImuSample

STATIONARY, VERTICAL, CIRCLE = range(3)
PATTERN = Parameter(
    "HOVER_PATTERN", VERTICAL, 0, 2, "", "Motion about the held position",
    choices={STATIONARY: "Stationary", VERTICAL: "Vertical", CIRCLE: "Vertical circle"},
)  # fmt: skip
SWING = Parameter("HOVER_SWING", 0.2, 0, 1, "m", "Amplitude of that motion")
FREQUENCY = Parameter("HOVER_HZ", 0.5, 0.1, 1, "Hz", "Frequency of that motion")
KEEP = Parameter("HOVER_KEEP", 0.6, 0, 3, "m", "Move away from anything nearer; 0 never does")
ESCAPE = Parameter("HOVER_ESCAPE", 0.3, 0.05, 1, "m/s", "Greatest speed of moving away")

_PERIOD_S = 0.012
_FADE_S = 1.0
_MAX_ACCEL_MPS2 = 4.0
_FLOOR_MARGIN_M = 0.25
_NOTICE_GAP_S = 10.0


class FlowHover(Stage):
    parameters = (PATTERN, SWING, FREQUENCY, KEEP, ESCAPE)
    inputs = (ImuSample, FlowVerdicts)
    guides = True

    def __init__(self, context: StageContext, options: Any) -> None:
        super().__init__(context, options)
        self._repulsion = FlowRepulsion()
        self._centre_m: Vec3 | None = None  # less the estimate's jumps, so that it follows them
        self._yaw_rad = self._phase_rad = self._side_m = self._up_m = self._moved_m = 0.0
        self._push = self._escape_mps = ZERO
        self._guided_s = self._warned_s = -math.inf

    def process(self, sample: ImuSample | FlowVerdicts, situation: Situation) -> Sequence[Output]:
        if isinstance(sample, FlowVerdicts):
            return self._look(sample, situation)
        if situation.mode is not Mode.AUTO:
            self._centre_m = None
            return ()
        if not self._guided_s + _PERIOD_S - 1e-6 <= sample.t_s < math.inf:
            return ()
        dt_s, self._guided_s = min(sample.t_s - self._guided_s, 5 * _PERIOD_S), sample.t_s
        return (Guidance(sample.t_s, setpoint=self._advance(dt_s, situation.state)),)

    def summary(self) -> dict[str, Any]:
        return {"moved_away_m": round(self._moved_m, 2)}

    def _look(self, seen: FlowVerdicts, situation: Situation) -> Sequence[Output]:
        self._repulsion.add(seen.t_s, seen.verdicts)
        push = self._repulsion.push_body(seen.t_s, self.context.parameters[KEEP])
        self._push = rot.rotate(situation.state.q_world_body, push.tolist())
        if self._centre_m and push.any() and seen.t_s - self._warned_s > _NOTICE_GAP_S:
            self._warned_s = seen.t_s
            return (Notice(Severity.NOTICE, "Something is near: moving away"),)
        return ()

    def _advance(self, dt_s: float, state: NavState) -> Setpoint:
        values, fade = self.context.parameters, dt_s / _FADE_S
        if self._centre_m is None:
            self._centre_m = rot.subtract(state.position_world_m, state.jumps_world_m)
            self._yaw_rad = rot.yaw_of(state.q_world_body) - state.jumps_yaw_rad
            self._phase_rad = self._side_m = self._up_m = 0.0
            self._escape_mps = ZERO
        wanted_mps = rot.subtract(rot.scaled(self._push, values[ESCAPE]), self._escape_mps)
        self._escape_mps = rot.add(self._escape_mps, wanted_mps, 4.0 * fade)
        self._centre_m = rot.add(self._centre_m, self._escape_mps, dt_s)
        self._moved_m += math.hypot(*self._escape_mps) * dt_s
        centre_m = rot.add(self._centre_m, state.jumps_world_m)

        # Amplitudes fade and the phase runs on, so that no change of a parameter makes a step.
        rate_rps = math.tau * values[FREQUENCY]
        room_m = max(-centre_m[2] - _FLOOR_MARGIN_M, 0.0)
        swing_m = min(values[SWING], _MAX_ACCEL_MPS2 / rate_rps**2, room_m)
        self._up_m += fade * (swing_m * (values[PATTERN] != STATIONARY) - self._up_m)
        self._side_m += fade * (swing_m * (values[PATTERN] == CIRCLE) - self._side_m)
        self._phase_rad += rate_rps * dt_s
        sin, cos = math.sin(self._phase_rad), math.cos(self._phase_rad)
        yaw_rad = self._yaw_rad + state.jumps_yaw_rad
        north_m, east_m = -math.sin(yaw_rad) * self._side_m, math.cos(yaw_rad) * self._side_m
        offset_m = (north_m * cos, east_m * cos, -self._up_m * sin)
        quarter_on_m = (-north_m * sin, -east_m * sin, -self._up_m * cos)
        return Setpoint(
            rot.add(centre_m, offset_m),
            rot.add(self._escape_mps, quarter_on_m, rate_rps),
            rot.scaled(offset_m, -(rate_rps**2)),
            yaw_rad,
        )


STAGE = FlowHover
