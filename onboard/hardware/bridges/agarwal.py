"""Agarwal's Arduino controller (section 7.1.6): colon-separated numbers between X and Y.

The pilot takes off, holds the height and lands. The agent asks for a forward speed and a turn rate.
"""

import math
import re
from dataclasses import replace

from onboard.agent.core import Agent
from onboard.common.config import Config, Positive
from onboard.common.metronome import Metronome
from onboard.control.commander import Mode, Refused
from onboard.control.setpoint import Setpoint
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.hardware.bridges.aeroquad import AeroQuadGains
from onboard.hardware.bridges.steering import HEADING_GAIN, SteeringBridge
from onboard.samples import ImuSample, RangeSample, Sample

_MARKS = re.compile(rb"([XY\n])")
_MAX_PENDING = 512
_COMMAND_HZ = 20.0
_SILENT_S = 0.5
_SONAR_HZ = 5.0
_SETTLING_S = 1.0  # a sonar's stray reading must not pass for a landing
# There is no checksum, so only what no flight could show is known to be damaged.
_LIMITS = (*[7.0] * 3, *[20.0] * 3, *[80.0] * 3, 20.0, *[math.inf] * 3)
_STEERING_MPS = (0.05, 0.2)  # between these sideways speeds, the nose begins to follow the way
_MAX_TURN_RPS = math.radians(60)


class AgarwalConfig(Config):
    url: str
    gains: bool = False  # the firmware also takes AeroQuad's commands on this port
    degrees: bool = False  # angles and rates, both ways; else radians
    airborne_m: Positive = 0.35  # above this sonar reading the vehicle counts as armed and flying


class Agarwal(SteeringBridge):
    Options = AgarwalConfig
    options: AgarwalConfig
    holds_height = False

    @property
    def gives_imu(self) -> bool:
        return True

    def attach(self, agent: Agent) -> None:
        super().attach(agent)
        self._to_rad = math.pi / 180 if self.options.degrees else 1.0
        self._gains = AeroQuadGains(agent, self._outbox.extend) if self.options.gains else None
        self._pending, self._is_in_frame = b"", False
        self._heard_s = self._high_s = -math.inf
        self._commands, self._sonar = Metronome(_COMMAND_HZ), Metronome(_SONAR_HZ)
        self._asked_rad = (0.0, 0.0)

    @property
    def armed(self) -> bool | None:
        if self.agent.now_s - self._heard_s > _SILENT_S:
            return None
        return self._heard_s - self._high_s < _SETTLING_S

    def describe(self) -> str:
        states = {None: "silent", False: "on the ground", True: "flying"}
        return f"Agarwal's Arduino, {states[self.armed]}"

    def from_controller(self, now_s: float, data: bytes) -> list[Sample]:
        *pieces, rest = _MARKS.split(self._pending + data)
        self._pending, rows = rest[-_MAX_PENDING:], []
        for text, mark in zip(pieces[::2], pieces[1::2], strict=True):
            if self._is_in_frame and mark == b"Y" and (row := self._numbers(text)):
                rows.append(row)
            elif mark == b"\n" and self._gains:
                self._gains.hear(text)
            self._is_in_frame = mark == b"X"
        # Frames bear no time, so those that arrive together are spread over the wait for them.
        step_s = min((now_s - self._heard_s) / max(len(rows), 1), 0.02)
        samples: list[Sample] = []
        for later, row in zip(range(len(rows) - 1, -1, -1), rows, strict=True):
            samples += self._samples(now_s - later * step_s, row)
        return samples

    def update(self, setpoint: Setpoint | None, state: NavState) -> None:
        now_s, commander, armed = self.agent.now_s, self.commander, self.armed
        if armed is None:
            self.let_go("the Arduino is silent")
        elif not armed:
            self.let_go("the vehicle is on the ground")
        elif commander.mode is Mode.LAND:
            self.let_go("the pilot must land")
        if armed is not None:
            commander.follow(armed, armed)
            if self._commands.is_due(now_s):
                self._send(*self._speed_and_turn(setpoint, state), commander.is_engaged)
        q_asked = rot.from_euler(*self._asked_rad, rot.yaw_of(state.q_world_body))
        self.targets = replace(self.targets, q_world_body=q_asked)
        if self._gains:
            self._gains.update(now_s, is_on_ground=armed is False)

    def _numbers(self, text: bytes) -> list[float] | None:
        try:
            row = [float(word) for word in text.strip(b": \r").split(b":")]
        except ValueError:
            return None
        if len(row) != len(_LIMITS):
            return None
        for at in (0, 1, 2, 3, 4, 5, 10, 11):
            row[at] *= self._to_rad
        return row if all(abs(v) < limit for v, limit in zip(row, _LIMITS, strict=True)) else None

    def _samples(self, t_s: float, row: list[float]) -> list[Sample]:
        p, q, r, x, y, z, height_m, roll_rad, pitch_rad = row[3:12]
        self._heard_s, self._asked_rad = t_s, (roll_rad, pitch_rad)
        if height_m > self.options.airborne_m:
            self._high_s = t_s
        imu = ImuSample(t_s, (p, q, r), (x, y, z))
        return [imu, RangeSample(t_s, height_m)] if self._sonar.is_due(t_s) else [imu]

    def _speed_and_turn(self, setpoint: Setpoint | None, state: NavState) -> tuple[float, float]:
        """The vehicle cannot be sent sideways, so it turns toward where it should go."""
        (forward_mps, right_mps, _), turn_rps = self._velocity_for(setpoint, state)
        commander, (low, high) = self.commander, _STEERING_MPS
        is_travelling = commander.mode is Mode.GOTO
        share = (abs(right_mps) - low) / (high - low)
        if is_travelling and math.hypot(forward_mps, right_mps) > low:
            share = 1.0
        if commander.mode is not Mode.HOLD and share > 0.0:
            bearing_rad = math.atan2(right_mps, forward_mps)
            steering_rps = self.parameters[HEADING_GAIN] * bearing_rad
            turn_rps += min(share, 1.0) * (steering_rps - turn_rps)
            forward_mps *= max(math.cos(bearing_rad), 0.0) ** 4
            commander.reference.yaw_rad = rot.yaw_of(state.q_world_body)
        return forward_mps, rot.clamp(turn_rps, -_MAX_TURN_RPS, _MAX_TURN_RPS)

    def land(self) -> None:
        self.let_go("told to land")
        raise Refused("this controller cannot land by itself; the pilot must")

    def _send_stop(self) -> None:
        self._send(0.0, 0.0, False)

    def _send(self, speed_mps: float, turn_rps: float, is_enabled: bool) -> None:
        """Only ever to firmware that has spoken X…Y: AeroQuad's own reads digits as commands."""
        turn = turn_rps / self._to_rad
        self._outbox += f"X:{speed_mps:.3f}:{turn:.3f}:{is_enabled:d}:Y".encode()
