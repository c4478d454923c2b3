"""On the rig, turns jumps in the commanded attitude into ramps.

A jump saturates the motors, and a saturated loop's response says little about its gains.
"""

import math
from dataclasses import replace

from onboard.agent.core import Agent
from onboard.control.setpoint import Setpoint
from onboard.geometry.rotations import Vec3, clamp, wrap_angle

_SLEW_RPS = (math.radians(120), math.radians(120), math.radians(50))


class RigSlew:
    def __init__(self, agent: Agent) -> None:
        self._steps_rad = [rate_rps / agent.rate_hz for rate_rps in _SLEW_RPS]
        self._euler_rad: Vec3 | None = None
        if agent.commander.on_rig:
            agent.tickers.append(lambda: self._forget_unless(agent.commander.armed))
            agent.setpoint_filters.insert(0, self._ramp)  # an excitation has its own edges

    def _forget_unless(self, is_running: bool) -> None:
        if not is_running:
            self._euler_rad = None

    def _ramp(self, setpoint: Setpoint) -> Setpoint:
        if setpoint.roll_pitch_rad is None:
            self._euler_rad = None
            return setpoint
        wanted = (*setpoint.roll_pitch_rad, setpoint.yaw_rad)
        roll, pitch, yaw = (
            wrap_angle(now + clamp(wrap_angle(goal - now), -step, step))
            for now, goal, step in zip(
                self._euler_rad or wanted, wanted, self._steps_rad, strict=True
            )
        )
        self._euler_rad = (roll, pitch, yaw)
        return replace(setpoint, roll_pitch_rad=(roll, pitch), yaw_rad=yaw)
