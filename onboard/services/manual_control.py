"""A pilot's sticks. They count only while the first button, the dead-man, is held."""

import math

from onboard.agent.core import Agent
from onboard.control.guidance import Guidance
from onboard.control.reference import CLIMB, SPEED, TURN_RATE
from onboard.geometry.rotations import clamp
from onboard.protocol.framing import Message

_DEAD_MAN = 1
_UNUSED = 0x7FFF
_VALID_S = 0.4
_FORGOTTEN_S = 3.0  # a press that has been silent for this long is over


class ManualControl:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._held_s = -math.inf
        self._is_overruled = False
        agent.endpoint.on_message("MANUAL_CONTROL", self._take)
        agent.interrupt_listeners.append(self._overrule)

    def _overrule(self) -> None:
        """A button that is still held must not undo a landing, a hold or a failsafe."""
        self._is_overruled = True

    def _take(self, message: Message) -> None:
        agent, commander = self._agent, self._agent.commander
        if message["target"] != agent.endpoint.system:
            return
        if not message["buttons"] & _DEAD_MAN:
            self._held_s = -math.inf
            if commander.is_piloted:
                commander.stop()
            return
        is_new_press = agent.now_s - self._held_s > _FORGOTTEN_S
        if self._is_overruled and not is_new_press:
            self._held_s = agent.now_s
            return
        takes_over = not commander.is_piloted
        commander.steer(self._guidance(message), by_pilot=True)
        if takes_over:
            agent.interrupt()
        self._held_s, self._is_overruled = agent.now_s, False

    def _guidance(self, message: Message) -> Guidance:
        """The throttle runs from 0 to 1000, as other stations send it, and holds height at 500."""
        values = self._agent.parameters
        forward, right, up, turn = (
            0.0
            if message[axis] == _UNUSED
            else clamp((message[axis] - rest) / (1000 - rest), -1, 1)
            for axis, rest in (("x", 0), ("y", 0), ("z", 500), ("r", 0))
        )
        speed_mps = values[SPEED] / max(math.hypot(forward, right), 1.0)
        velocity_mps = (forward * speed_mps, right * speed_mps, -up * values[CLIMB])
        turn_rps = turn * math.radians(values[TURN_RATE])
        return Guidance(self._agent.now_s, velocity_mps, turn_rps, True, valid_s=_VALID_S)
