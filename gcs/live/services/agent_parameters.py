"""The parameters of our agent where it flies behind an autopilot, which has its own."""

from gcs.firmware import is_agents_heartbeat
from gcs.live.service import Service
from gcs.live.services import descriptions
from gcs.live.vehicle import Vehicle
from onboard.protocol.framing import Message
from onboard.protocol.tunnel import PayloadType


class AgentParameters(Service):
    """It takes that component for a vehicle of its own, of which only the parameters are used."""

    messages = frozenset(
        ("HEARTBEAT", "PARAM_VALUE", "AUTOPILOT_VERSION", "COMMAND_ACK", "STATUSTEXT", "TUNNEL")
    )

    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._agent: Vehicle | None = None
        self._is_wanted = False

    def ask(self) -> Vehicle | None:
        """None until its next heartbeat. Unless they are asked for, they take none of the radio."""
        self._is_wanted = True
        return self._agent

    def on_message(self, now_s: float, message: Message) -> None:
        if self._agent is None and self._is_wanted and self._is_agents_heartbeat(message):
            self._agent = self.vehicle.other_component(message)
            descriptions.attach(self._agent)
        if self._agent is None or message.component != self._agent.component:
            return
        if message.name != "TUNNEL" or message["payload_type"] == PayloadType.PARAMETER_INFO:
            self._agent.hear(now_s, message)

    def tick(self, now_s: float) -> None:
        if self._agent:
            self._agent.tick(now_s)

    def on_close(self, now_s: float) -> None:
        if self._agent:
            self._agent.close(now_s)

    def _is_agents_heartbeat(self, message: Message) -> bool:
        return message.component != self.vehicle.component and is_agents_heartbeat(message)


def attach(vehicle: Vehicle) -> None:
    vehicle.service(AgentParameters)
