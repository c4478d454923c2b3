"""Decides whether a message is the agent's, the autopilot's or the stations'."""

import math
from collections.abc import Callable

from onboard.agent.endpoint import Endpoint
from onboard.hardware.bridges.autopilot_link import AUTOPILOT, AutopilotLink
from onboard.hardware.bridges.pacing import FilePacer, LogPacer, ParameterPacer
from onboard.hardware.bridges.relay import Relay
from onboard.protocol import ftp
from onboard.protocol.dialect import LAYOUTS, mav
from onboard.protocol.foreign import ForeignLayout
from onboard.protocol.framing import Encoder, Message
from onboard.protocol.payloads.kinds import MAVDECK_TYPES

_STATION_GONE_S = 15.0
_STREAMS_SHARE, _GROUPS_SHARE = 0.3, 0.2  # of the wire, for streams asked singly and by group
_ALL_GROUPS_BYTES = 1300  # one message of each of ArduPilot's streams
_MAX_RATES, _LONGEST_US = 256, 60e6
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
        self._parameters = ParameterPacer(link, self.relay)
        self._logs = LogPacer(link, self.relay)
        self._files = FilePacer(link, self.relay)
        self._pacers: dict[str, ParameterPacer | LogPacer | FilePacer] = {
            "PARAM_REQUEST_LIST": self._parameters,
            "PARAM_REQUEST_READ": self._parameters,
            "LOG_REQUEST_DATA": self._logs,
            "LOG_REQUEST_END": self._logs,
            ftp.MESSAGE: self._files,
        }
        self._wanted_hz: dict[int, float] = {}  # by the stations, by message id
        self._share = 1.0  # of that, which the autopilot is asked for
        self._now_s = self._station_s = -math.inf
        self._is_armed = False

    def pump(self, now_s: float) -> None:
        """Fetch more of what the stations wait for, unless they have gone."""
        self._now_s = now_s
        if now_s - self._station_s > _STATION_GONE_S:
            self.drop_transfers()
        for pacer in (self._parameters, self._logs, self._files):
            pacer.pump(now_s)

    def drop_transfers(self) -> None:
        for pacer in (self._parameters, self._logs, self._files):
            pacer.clear()

    def from_autopilot(self, message: Message) -> None:
        name = message.name
        is_ours = self._is_only_ours(message)
        if message.component == AUTOPILOT:
            if name == "HEARTBEAT":
                self._is_armed = bool(message["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED)
            elif name == "PARAM_VALUE" and not self._parameters.hear(self._now_s, message):
                if is_ours := message["param_id"] == self.own_read:
                    self.own_read = None
            elif name == "LOG_DATA":
                self._logs.hear(self._now_s, message)
            elif name == ftp.MESSAGE:
                self._files.hear(self._now_s, message, is_ours)
        if name != "TIMESYNC" and not is_ours:
            self.relay.add(message)

    def from_station(self, now_s: float, message: Message) -> None:
        endpoint, fields = self._endpoint, message.fields
        if message.name == "HEARTBEAT":
            endpoint.receive(now_s, message.raw)
            if message["type"] == mav.MAV_TYPE_GCS:  # for the autopilot's own link failsafe
                self._stations.add(message.system)
                self._station_s = now_s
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
        self._station_s = now_s
        target = message.fields.get("target_component", 0)
        if name == "PARAM_REQUEST_LIST":  # one for every component lists the agent's too
            self._endpoint.receive(now_s, message.raw)
        if target not in (0, AUTOPILOT):
            self._to_autopilot(message.raw)
        elif name in self._pacers and self._pacers[name].take(message):
            return
        elif name == "REQUEST_DATA_STREAM":
            most_hz = max(int(_GROUPS_SHARE * self._link.bytes_per_s / _ALL_GROUPS_BYTES), 1)
            self._pass_on(message, req_message_rate=min(message["req_message_rate"], most_hz))
            self._link.defend_streams()
        elif command == mav.MAV_CMD_LOGGING_START:  # PX4 would give it most of the wire
            asker = {"target_system": message.system, "target_component": message.component}
            refusal = {"command": command, "result": mav.MAV_RESULT_DENIED, **asker}
            self.relay.say(self._link.system, AUTOPILOT, "COMMAND_ACK", **refusal)
        elif command is not None and math.isfinite(message["param1"] + message["param2"]):
            self._forward_command(command, message)
        elif not (name == "LOG_REQUEST_LIST" and self._is_armed):  # PX4 would list them in flight
            self._to_autopilot(message.raw)

    def _forward_command(self, command: int, message: Message) -> None:
        message_id, interval_us = int(message["param1"]), message["param2"]
        if command != mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._to_autopilot(message.raw)
            if command == mav.MAV_CMD_REQUEST_MESSAGE:
                self.relay.hurry(message_id)
            return
        if message_id == mav.MAVLINK_MSG_ID_PARAM_VALUE:  # no stream, but the pace of its answers
            self._to_autopilot(message.raw)
            return
        self.relay.set_interval(message_id, interval_us)
        self._wanted_hz.pop(message_id, None)
        if interval_us > 0 and len(self._wanted_hz) < _MAX_RATES:
            self._wanted_hz[message_id] = 1e6 / max(interval_us, 1000)
        self._share_out(message_id)
        if interval_us > 0:
            interval_us = min(max(interval_us, 1000) / self._share, max(interval_us, _LONGEST_US))
        self._pass_on(message, param2=interval_us)
        self._link.defend_streams(message_id, interval_us)

    def _share_out(self, but_for: int) -> None:
        """The stations' streams get a part of the wire, and no more than the radio could carry."""
        sizes = {id_: LAYOUTS[id_].size if id_ in LAYOUTS else 255 for id_ in self._wanted_hz}
        wanted = sum((sizes[id_] + 12) * hz for id_, hz in self._wanted_hz.items())
        budget = min(_STREAMS_SHARE * self._link.bytes_per_s, 2 * self.relay.bytes_per_s)
        share = min(budget / wanted, 1.0) if wanted else 1.0
        if abs(share / self._share - 1) > 0.1 or share == 1 != self._share:
            self._share = share
            for id_, rate_hz in self._wanted_hz.items():
                if id_ != but_for:
                    interval_us = min(1e6 / (share * rate_hz), _LONGEST_US)
                    self._link.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, id_, interval_us)
                    self._link.defend_streams(id_, interval_us)

    def _pass_on(self, message: Message, **changes: float) -> None:
        if all(message[field] == value for field, value in changes.items()):
            self._to_autopilot(message.raw)
        else:  # still in the station's name, which is to get the answer
            encoder = Encoder(message.system, message.component)
            self._to_autopilot(encoder.encode(message.name, **message.fields | changes))
