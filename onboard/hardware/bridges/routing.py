"""Decides whether a message is the agent's, the autopilot's or the stations'."""

import math
from collections.abc import Callable

from onboard.agent.endpoint import Endpoint
from onboard.hardware.bridges.autopilot_link import AutopilotLink
from onboard.hardware.bridges.relay import Relay
from onboard.protocol.dialect import mav
from onboard.protocol.foreign import ForeignLayout
from onboard.protocol.framing import Encoder, Message
from onboard.protocol.payloads.kinds import MAVDECK_TYPES

_STEERING_MESSAGES = ("SET_MODE", "SET_POSITION_TARGET", "SET_ATTITUDE_TARGET")
_STEERING_COMMANDS = frozenset(
    (
        mav.MAV_CMD_DO_SET_MODE,
        mav.MAV_CMD_DO_REPOSITION,
        mav.MAV_CMD_DO_PAUSE_CONTINUE,
        mav.MAV_CMD_CONDITION_YAW,
        mav.MAV_CMD_MISSION_START,
        mav.MAV_CMD_NAV_LAND,
        mav.MAV_CMD_NAV_LOITER_UNLIM,
        mav.MAV_CMD_NAV_RETURN_TO_LAUNCH,
    )
)


class Router:
    """`let_go` is called when a station steers the autopilot itself: there is one master."""

    def __init__(
        self,
        endpoint: Endpoint,
        link: AutopilotLink,
        to_autopilot: Callable[[bytes], None],
        let_go: Callable[[str], None],
    ) -> None:
        self.relay = Relay(endpoint.downlink)
        self.own_read: str | None = None  # a parameter that the agent has asked for
        self._endpoint = endpoint
        self._link = link
        self._to_autopilot = to_autopilot
        self._let_go = let_go
        self._stations: set[int] = set()

    def from_autopilot(self, message: Message) -> None:
        name = message.name
        if name == "PARAM_VALUE" and message["param_id"] == self.own_read:
            self.own_read = None
        elif name != "TIMESYNC" and not self._is_only_ours(message):
            self.relay.add(message)

    def from_station(self, now_s: float, message: Message) -> None:
        endpoint, fields = self._endpoint, message.fields
        if message.name == "HEARTBEAT":
            endpoint.receive(now_s, message.raw)
            if message["type"] == mav.MAV_TYPE_GCS:  # for the autopilot's own link failsafe
                self._stations.add(message.system)
                self._to_autopilot(message.raw)
        elif isinstance(message.layout, ForeignLayout):
            if message.system in self._stations:  # only the autopilot can read whom it is for
                self._to_autopilot(message.raw)
        elif fields.get("target_system", fields.get("target")) not in (0, endpoint.system):
            return  # another vehicle's business, or a radio's
        elif self._is_only_ours(message):
            endpoint.receive(now_s, message.raw)
        elif message.name == "TUNNEL" and message["payload_type"] in MAVDECK_TYPES:
            ours = fields | {"target_component": endpoint.component}
            endpoint.receive(
                now_s, Encoder(message.system, message.component).encode("TUNNEL", **ours)
            )
        else:
            self._forward(now_s, message)

    def _is_only_ours(self, message: Message) -> bool:
        is_addressed = "target_component" in message.layout.field_names
        return is_addressed and message["target_component"] == self._endpoint.component

    def _forward(self, now_s: float, message: Message) -> None:
        name = message.name
        command = message["command"] if name in ("COMMAND_LONG", "COMMAND_INT") else None
        if name.startswith(_STEERING_MESSAGES) or command in _STEERING_COMMANDS:
            self._let_go("a station commands the autopilot")
        self._to_autopilot(message.raw)
        if name == "PARAM_REQUEST_LIST":  # one for every component lists the agent's too
            self._endpoint.receive(now_s, message.raw)
        elif name == "REQUEST_DATA_STREAM":
            self._link.defend_streams()
        elif command is None or not math.isfinite(message["param1"] + message["param2"]):
            return
        elif command == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            self.relay.set_interval(int(message["param1"]), message["param2"])
            self._link.defend_streams(int(message["param1"]), message["param2"])
        elif command == mav.MAV_CMD_REQUEST_MESSAGE:
            self.relay.hurry(int(message["param1"]))
