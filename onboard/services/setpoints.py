"""Streams of setpoints from a program: positions, velocities, and attitudes on the rig."""

import math
from collections.abc import Callable

from onboard.agent.core import Agent
from onboard.control.commander import Mode, Refused
from onboard.control.guidance import Goal, Guidance, Lean
from onboard.control.reference import CLIMB, SPEED, TURN_RATE
from onboard.geometry import rotations as rot
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message

# A set bit of `type_mask` means "ignore".
_POSITION, _VELOCITY, _YAW, _YAW_RATE = 0b111, 0b111_000, 1 << 10, 1 << 11
_ATTITUDE = 1 << 7
_VALID_S = 1.0
_HEADING_FRAMES = (mav.MAV_FRAME_BODY_NED, mav.MAV_FRAME_BODY_FRD)


def take_setpoints(agent: Agent) -> None:
    agent.endpoint.on_message("SET_POSITION_TARGET_LOCAL_NED", _Stream(agent, _take_target).take)
    agent.endpoint.on_message("SET_ATTITUDE_TARGET", _Stream(agent, _take_attitude).take)


class _Stream:
    """Once an order, a pilot or a failsafe has taken over, it counts again only after a pause."""

    def __init__(self, agent: Agent, obey: Callable[[Agent, Message], None]) -> None:
        self._agent = agent
        self._obey = obey
        self._began_s = self._heard_s = -math.inf
        self._is_overruled = self._has_flown = False
        agent.interrupt_listeners.append(self._overrule)

    def take(self, message: Message) -> None:
        agent = self._agent
        if agent.now_s - self._heard_s > _VALID_S:
            self._began_s, self._is_overruled, self._has_flown = agent.now_s, False, False
        self._heard_s = agent.now_s
        if agent.commander.piloted_s >= self._began_s:
            raise Refused(f"a pilot took over; pause the setpoints for {_VALID_S:g} s")
        if self._is_overruled:
            raise Refused(f"overruled; pause the setpoints for {_VALID_S:g} s")
        self._obey(agent, message)
        agent.interrupt()
        self._is_overruled, self._has_flown = False, True

    def _overrule(self) -> None:
        """A program may begin to send before the take-off that it waits for."""
        is_start = self._agent.commander.mode in (Mode.TAKEOFF, Mode.RIG)
        self._is_overruled |= self._has_flown or not is_start


def _finite(message: Message, *fields: str) -> list[float]:
    values = [message[field] for field in fields]
    if not math.isfinite(sum(values)):
        raise Refused("the setpoint is not a number")
    return values


def _take_target(agent: Agent, message: Message) -> None:
    mask, frame = message["type_mask"], message["coordinate_frame"]
    is_world = frame == mav.MAV_FRAME_LOCAL_NED
    if agent.commander.mode is Mode.LAND:  # a program left running must not undo a landing
        raise Refused("landing; choose HOLD first")
    if not mask & _POSITION and is_world:
        north, east, down = _finite(message, "x", "y", "z")
        yaw_rad = None if mask & _YAW else _finite(message, "yaw")[0]
        agent.commander.go_to(Goal((north, east, down), yaw_rad))
    elif not mask & _VELOCITY and (is_world or frame in _HEADING_FRAMES):
        x, y, z = _finite(message, "vx", "vy", "vz")
        turn_rps = 0.0 if mask & _YAW_RATE else _finite(message, "yaw_rate")[0]
        values = agent.parameters
        shrink = values[SPEED] / max(math.hypot(x, y), values[SPEED])
        velocity_mps = (x * shrink, y * shrink, rot.clamp(z, -values[CLIMB], values[CLIMB]))
        max_turn_rps = math.radians(values[TURN_RATE])
        turn_rps = rot.clamp(turn_rps, -max_turn_rps, max_turn_rps)
        guidance = Guidance(agent.now_s, velocity_mps, turn_rps, not is_world, valid_s=_VALID_S)
        agent.commander.steer(guidance)
    else:
        raise Refused("send a whole local position or velocity")


def _take_attitude(agent: Agent, message: Message) -> None:
    if message["type_mask"] & _ATTITUDE or not 0.9 < math.hypot(*message["q"]) < 1.1:
        raise Refused("an attitude target needs a unit quaternion")
    roll_rad, pitch_rad, yaw_rad = rot.to_euler(rot.normalised(message["q"]))
    agent.commander.lean(Lean(roll_rad, pitch_rad, yaw_rad, agent.now_s + _VALID_S))
