"""Bridges to flight controllers. `kinds.py` lists those that `[controller]` can name.

A bridge owns no clock, thread or port: it is given bytes and the time, and hands back bytes.
"""

from collections.abc import Callable
from typing import Any, ClassVar

from onboard.agent.core import Agent
from onboard.agent.role import Identity
from onboard.common.config import Config
from onboard.control.commander import Commander
from onboard.control.setpoint import Setpoint, Targets
from onboard.estimation.state import NavState
from onboard.notices import Notify
from onboard.parameters import Parameters
from onboard.protocol.advice import Setup
from onboard.protocol.framing import Message
from onboard.samples import Sample


class Bridge:
    """The agent's controller where the motors are another's, and so its `MotorOrders` too."""

    Options: ClassVar[type[Config]] = Config  # with a `url`, if there is a port to open
    identity: ClassVar[Identity] = Identity()  # the agent's
    least_baud: ClassVar[int] = 0

    agent: Agent

    def __init__(self, parameters: Parameters, options: Any) -> None:
        self.parameters = parameters
        self.options = options
        self.targets = Targets()
        self._outbox = bytearray()

    @property
    def gives_imu(self) -> bool:
        return False

    def make_commander(self, dt_s: float, notify: Notify) -> Commander:
        raise NotImplementedError

    def attach(self, agent: Agent) -> None:
        self.agent = agent

    def arm(self) -> None:
        self.agent.commander.arm()

    def disarm(self) -> None:
        self.agent.commander.disarm()

    def emergency_stop(self) -> None:
        self.agent.commander.stop_motors()

    def land(self) -> None:
        self.agent.commander.land()

    def tap(self, rates_hz: dict[str, float], listener: Callable[[float, Message], None]) -> bool:
        """Have the flight controller send these messages. False if it speaks no MAVLink."""
        return False

    @property
    def armed(self) -> bool | None:
        """None while the flight controller is silent."""
        return False

    def describe(self) -> str:
        return "none"

    @property
    def setup(self) -> Setup | None:
        """What the advice for an autopilot depends on."""
        return None

    def advice(self) -> list[str]:
        """What to change in the flight controller before flying."""
        return []

    def from_controller(self, now_s: float, data: bytes) -> list[Sample]:
        return []

    def to_controller(self, now_s: float) -> bytes:
        data = bytes(self._outbox)
        self._outbox.clear()
        return data

    def from_station(self, now_s: float, message: Message) -> None:
        self.agent.endpoint.receive(now_s, message.raw)

    def to_stations(self, now_s: float) -> list[bytes]:
        return self.agent.endpoint.downlink.pump(now_s)

    def update(self, setpoint: Setpoint | None, state: NavState) -> None:
        """At each turn of the agent's loop."""

    def let_go(self, why: str) -> None:
        """Stop steering, and leave no command standing."""
