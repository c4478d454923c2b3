"""Flight controllers. `[controller]` names a module here, with a class called `CONTROLLER`.

A bridge owns no clock, thread or port: bytes go in through `receive` and come out of `update`.
"""

from typing import Any, ClassVar

from onboard.agent.core import Agent
from onboard.common.config import Config
from onboard.control.commander import Commander
from onboard.control.setpoint import Setpoint, Targets
from onboard.estimation.state import NavState
from onboard.notices import Notify
from onboard.parameters import Parameters
from onboard.protocol.framing import Message
from onboard.samples import Sample


class Bridge:
    Options: ClassVar[type[Config]] = Config  # with a `url`, if there is a port to open
    component: ClassVar[int] = 1  # the agent's, in MAVLink

    agent: Agent

    def __init__(self, parameters: Parameters, options: Any) -> None:
        self.parameters = parameters
        self.options = options
        self.targets = Targets()

    def make_commander(
        self, parameters: Parameters, dt_s: float, notify: Notify, on_rig: bool
    ) -> Commander:
        return Commander(parameters, dt_s, notify, on_rig)

    def attach(self, agent: Agent) -> None:
        self.agent = agent

    @property
    def armed(self) -> bool | None:
        """None while the flight controller is silent."""
        return False

    def receive(self, now_s: float, data: bytes) -> list[Sample]:
        """From the flight controller."""
        return []

    def from_station(self, now_s: float, message: Message) -> None:
        self.agent.endpoint.receive(now_s, message.raw)

    def to_stations(self, now_s: float) -> list[bytes]:
        return self.agent.endpoint.downlink.pump(now_s)

    def update(self, setpoint: Setpoint | None, state: NavState) -> bytes:
        """For the flight controller."""
        return b""

    def last_words(self) -> bytes:
        """For the flight controller, as the agent ends."""
        return b""
