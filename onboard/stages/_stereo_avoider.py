"""What Droplet and its baselines share: they fly at one speed, and steer by disparity maps."""

import math
from collections import deque
from itertools import pairwise
from typing import Any

from onboard.agent.stage import Stage, StageContext
from onboard.control.guidance import Guidance
from onboard.control.setpoint import Setpoint
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.parameters import Parameter
from onboard.samples import DisparitySample

SPEED = Parameter("AVOID_SPEED", 0.55, 0.1, 3, "m/s", "Forward speed", ground_only=True)
TURN_RATE = Parameter("AVOID_TURN_RATE", 120, 10, 360, "deg/s", "Rate of a turn", ground_only=True)

_RATE_FRAMES = 6
_MISSED_FRAMES = 3.5  # the vehicle stops after this many


class StereoAvoider(Stage):
    inputs = (DisparitySample,)
    guides = True

    def __init__(self, context: StageContext, options: Any) -> None:
        super().__init__(context, options)
        self._frames_s: deque[float] = deque(maxlen=_RATE_FRAMES)
        self.period_s = 0.1  # between frames: the median, so that one gap does not count

    @property
    def valid_s(self) -> float:
        return min(_MISSED_FRAMES * self.period_s, 1.0)

    def note_frame(self, sample: DisparitySample) -> None:
        self._frames_s.append(sample.t_s)
        if gaps_s := sorted(b - a for a, b in pairwise(self._frames_s)):
            self.period_s = max(gaps_s[len(gaps_s) // 2], 1e-3)

    def arming_problem(self) -> str | None:
        return "no disparity maps yet" if len(self._frames_s) < _RATE_FRAMES else None

    def guidance(
        self,
        state: NavState,
        speed_mps: float,
        turn_rps: float,
        height_m: float,
        climb_mps: float = 0.0,
    ) -> Guidance:
        valid_s = self.valid_s
        if self.context.airframe.rotors is not None:
            ahead_mps = (speed_mps, 0.0, 0.0)
            return Guidance(state.t_s, ahead_mps, turn_rps, True, -height_m, valid_s=valid_s)
        # A wing takes speed and turn rate as they are; a smoothed reference would only add lag.
        yaw_rad = rot.yaw_of(state.q_world_body)
        setpoint = Setpoint(
            (*state.position_world_m[:2], -height_m),
            (speed_mps * math.cos(yaw_rad), speed_mps * math.sin(yaw_rad), -climb_mps),
            yaw_rad=yaw_rad,
            yaw_rate_rps=turn_rps,
            roll_pitch_rad=(0.0, 0.0),
        )
        return Guidance(state.t_s, setpoint=setpoint, valid_s=valid_s)
