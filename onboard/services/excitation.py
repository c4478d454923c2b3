"""Adds a bounded test signal to one loop's setpoint, while the vehicle holds or is on the rig."""

import math
from collections import deque
from dataclasses import dataclass, replace

from onboard.agent.core import Agent
from onboard.agent.endpoint import Command
from onboard.control import waveforms
from onboard.control.commander import Mode, Refused
from onboard.control.guidance import Goal
from onboard.control.manoeuvres import MAX_HEIGHT
from onboard.control.setpoint import Setpoint
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import Vec3
from onboard.notices import Severity
from onboard.protocol.excitation import PROGRESS, START, STOP, Excitation, Shape
from onboard.protocol.framing import Message
from onboard.services.telemetry import boot_ms

_PATTERNS = {Shape.STEP: (1, 0, -1, 0), Shape.DOUBLET: (1, -1, 0, 0)}
_CORNER_HZ = {"rate": 3.0, "attitude": 1.5, "velocity": 0.5, "position": 0.25}
_SILENCE_S = 1.5
_MAX_TILT_RAD = math.radians(30)
_MAX_RATE_RPS = math.radians(200)
_MAX_DRIFT_M = 0.75
_MIN_HEIGHT_M = 0.4
_START_SPEED_MPS = 0.3
_SATURATED_S = 1.0
_MOTOR_RANGE = (0.035, 0.995)
_STICK_PLAY = 50  # of MANUAL_CONTROL's 1000
_REPORT_S = 0.5


@dataclass
class _Run:
    excitation: Excitation
    token: float
    start_s: float
    centre_world_m: Vec3
    unsaturated_s: float
    reported_s: float = -math.inf


class Exciter:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._run: _Run | None = None
        self._used_tokens: deque[float] = deque(maxlen=64)
        self._throttle: int | None = None
        agent.endpoint.on_command(START, self._start)
        agent.endpoint.on_command(STOP, self._stop)
        agent.endpoint.on_message("MANUAL_CONTROL", self._sticks)
        agent.endpoint.on_message("RC_CHANNELS_OVERRIDE", lambda _: self._end("pilot input"))
        agent.interrupt_listeners.append(lambda: self._end("the operator or a failsafe took over"))
        agent.setpoint_filters.append(self._excite)
        agent.tickers.append(self._tick)

    @property
    def is_running(self) -> bool:
        return self._run is not None

    def _start(self, command: Command) -> None:
        agent, token = self._agent, command.param(7)
        if token in self._used_tokens:
            return
        excitation = Excitation.from_params(command.params)
        excitation.check(agent.commander.on_rig)
        if self._run:
            raise Refused("an excitation is running")
        run = _Run(excitation, token, agent.now_s, agent.state.position_world_m, agent.now_s)
        if problem := self._hazard(run) or self._start_problem(excitation):
            raise Refused(problem)
        self._used_tokens.append(token)
        self._run = run
        what = f"{excitation.axis} {excitation.loop} {excitation.shape.name.lower()}"
        agent.notify(Severity.NOTICE, f"Excitation: {what}, {excitation.duration_s:g} s")

    def _stop(self, command: Command) -> None:
        self._used_tokens.append(command.param(1))  # its start may still be on the way
        self._end("stopped by the operator")

    def _sticks(self, message: Message) -> None:
        """The throttle's resting place differs between joysticks, so only its movement counts."""
        if self._run is None or self._throttle is None:
            self._throttle = message["z"]
        sticks = (message["x"], message["y"], message["r"], message["z"] - self._throttle)
        if any(abs(stick) > _STICK_PLAY and stick != 0x7FFF for stick in sticks):
            self._end("pilot input")

    def _start_problem(self, excitation: Excitation) -> str | None:
        agent, here_m = self._agent, self._agent.state.position_world_m
        if agent.commander.on_rig:
            return None
        if math.hypot(*agent.state.velocity_world_mps) > _START_SPEED_MPS:
            return "the vehicle is still moving"
        is_vertical = excitation.axis == "z"
        ways = [(0.0, 0.0, excitation.amplitude)] * is_vertical or [
            (_MAX_DRIFT_M, 0.0, 0.0),
            (0.0, _MAX_DRIFT_M, 0.0),
        ]
        for place_m in (rot.add(here_m, way, sign) for way in ways for sign in (1, -1)):
            problems = (check(Goal(place_m)) for check in agent.commander.goal_checks)
            if problem := self._height_problem(place_m) or next(filter(None, problems), None):
                return f"no room to excite: {problem}"
        return None

    def _height_problem(self, position_world_m: Vec3) -> str | None:
        highest_m = self._agent.parameters[MAX_HEIGHT]
        if _MIN_HEIGHT_M <= -position_world_m[2] <= highest_m:
            return None
        return f"height outside {_MIN_HEIGHT_M:g} to {highest_m:g} m"

    def _hazard(self, run: _Run) -> str | None:
        agent, state = self._agent, self._agent.state
        if agent.plan.is_running:
            return "a plan is flying: send Hold first"
        if agent.commander.mode not in (Mode.HOLD, Mode.RIG):
            return "excitation needs HOLD, or a running rig"
        if agent.endpoint.heard_s is None or agent.now_s - agent.endpoint.heard_s > _SILENCE_S:
            return "link lost"
        if agent.failsafes.active:
            return "a failsafe is active"
        if not rot.tilt_cosine(state.q_world_body) > math.cos(_MAX_TILT_RAD):
            return "tilt limit"
        if not math.hypot(*state.rate_body_rps) < _MAX_RATE_RPS:
            return "rate limit"
        if agent.now_s - run.unsaturated_s > _SATURATED_S:
            return "motors saturated"
        if agent.commander.on_rig:
            return None
        if not math.dist(state.position_world_m, run.centre_world_m) < _MAX_DRIFT_M:
            return "drift limit"
        return self._height_problem(state.position_world_m)

    def _excite(self, setpoint: Setpoint) -> Setpoint:
        run, agent = self._run, self._agent
        if run is None:
            return setpoint
        if all(_MOTOR_RANGE[0] < m < _MOTOR_RANGE[1] for m in agent.controller.targets.motors):
            run.unsaturated_s = agent.now_s
        excitation, t_s = run.excitation, agent.now_s - run.start_s
        if (hazard := self._hazard(run)) or t_s >= excitation.duration_s:
            self._end(hazard)
            return setpoint
        return _added(setpoint, excitation, excitation.amplitude * _wave(excitation, t_s))

    def _tick(self) -> None:
        run, now_s = self._run, self._agent.now_s
        if run and not self._agent.commander.armed:
            self._end("disarmed")
        elif run and now_s - run.reported_s >= _REPORT_S:
            run.reported_s = now_s
            self._report(run.start_s + run.excitation.duration_s - now_s)

    def _end(self, why: str | None) -> None:
        if self._run is None:
            return
        self._run = None
        self._report(0.0)
        if why:
            self._agent.notify(Severity.WARNING, f"Excitation ended: {why}")
        else:
            self._agent.notify(Severity.INFO, "Excitation complete")

    def _report(self, left_s: float) -> None:
        fields = {"time_boot_ms": boot_ms(self._agent.now_s), "name": PROGRESS, "value": left_s}
        self._agent.endpoint.downlink.send("NAMED_VALUE_FLOAT", fields)


def _wave(excitation: Excitation, t_s: float) -> float:
    shape, loop, _, _, duration_s, from_hz, to_hz = excitation
    if shape is Shape.CHIRP:
        return waveforms.chirp(t_s, duration_s, from_hz, to_hz, _CORNER_HZ[loop])
    return waveforms.levels(t_s, duration_s, from_hz, _PATTERNS[shape])


def _added(setpoint: Setpoint, excitation: Excitation, value: float) -> Setpoint:
    x, y, z = (value * (axis == excitation.axis_index) for axis in range(3))
    match excitation.loop:
        case "rate":
            return replace(setpoint, extra_rate_body_rps=(x, y, z))
        case "attitude":
            yaw_rad = rot.wrap_angle(setpoint.yaw_rad + z)
            return replace(setpoint, extra_roll_pitch_rad=(x, y), yaw_rad=yaw_rad)
        case "velocity":
            velocity_mps = rot.add(setpoint.velocity_world_mps, (x, y, z))
            return replace(setpoint, velocity_world_mps=velocity_mps)
    return replace(setpoint, position_world_m=rot.add(setpoint.position_world_m, (x, y, z)))
