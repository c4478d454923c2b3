"""Joins the stations to the autopilot while the agent's loop is dead, hung or restarting."""

import math

from onboard.agent.endpoint import Endpoint
from onboard.hardware.bridges.autopilot_link import AUTOPILOT, AutopilotLink
from onboard.hardware.bridges.routing import Router
from onboard.notices import Severity
from onboard.protocol import modes
from onboard.protocol.dialect import mav
from onboard.protocol.foreign import RoutingParser
from onboard.protocol.framing import Message

_SILENT_S = 5.0
_REMIND_S = 5.0
_LANDING_PATIENCE_S = 3.0
# The modes that fly by position with nobody at the sticks.
_UNPILOTED = {
    modes.Autopilot.ARDUCOPTER: ("GUIDED", "BRAKE", "AUTO", "RTL", "SMART_RTL", "CIRCLE"),
    modes.Autopilot.PX4: ("OFFBOARD", "LOITER", "MISSION", "RTL", "TAKEOFF"),
}


class StandbyRouter:
    """It hears the stations all along, so that it knows the rates that they have asked for.

    With `gives_position` the autopilot has lost its position with the loop, and drifts ever faster.
    So it is told to land at once, unless a pilot is flying.
    """

    def __init__(
        self, system: int, bytes_per_s: float | None, gives_position: bool = False
    ) -> None:
        self._gives_position = gives_position
        self._land_until_s = -math.inf
        self._outbox = bytearray()
        self._endpoint = Endpoint(system, mav.MAV_COMP_ID_ONBOARD_COMPUTER, bytes_per_s)
        self._link = link = AutopilotLink(system, self._endpoint.component, self._outbox.extend)
        self._router = Router(self._endpoint, link, self._outbox.extend, self._leave_alone)
        self._parser = RoutingParser()
        self._armed_s = self._remind_s = -math.inf
        self._words = ""

    def take_over(self, now_s: float, how: str) -> None:
        """Until the autopilot says otherwise, it is taken for armed."""
        self._words = f"The agent {how}. The autopilot still obeys"
        self._armed_s, self._remind_s = now_s, now_s
        self._parser = RoutingParser()
        if self._gives_position:
            self._land_until_s = now_s + _LANDING_PATIENCE_S
            self._link.command(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_HEARTBEAT)

    def is_armed(self, now_s: float) -> bool:
        return now_s - self._armed_s < _SILENT_S

    def from_station(self, now_s: float, message: Message, is_standing_in: bool) -> None:
        is_agents = message.fields.get("target_component") == self._endpoint.component
        if is_standing_in or not is_agents:
            self._router.from_station(now_s, message)
        if not is_standing_in:
            self._outbox.clear()
            self._router.drop_transfers()

    def from_autopilot(self, now_s: float, data: bytes) -> None:
        for message in self._parser.feed(data):
            if message.system != self._endpoint.system:
                continue
            if message.name == "HEARTBEAT" and message.component == AUTOPILOT:
                is_armed = message["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED
                self._armed_s = now_s if is_armed else -math.inf
                if now_s < self._land_until_s:
                    self._land(message)
            self._router.from_autopilot(message)

    def pump(self, now_s: float) -> tuple[bytes, list[bytes]]:
        """What to write to the autopilot, and to the stations."""
        if now_s >= self._remind_s:
            self._remind_s = now_s + _REMIND_S
            self._endpoint.say(Severity.CRITICAL, self._words)
        self._router.pump(now_s)
        to_autopilot = bytes(self._outbox)
        self._outbox.clear()
        return to_autopilot, self._router.relay.pump(now_s) + self._endpoint.downlink.pump(now_s)

    def _land(self, heartbeat: Message) -> None:
        """Only on a heartbeat that has just shown the mode, and never after a pilot's was seen."""
        number = heartbeat["custom_mode"]
        family = modes.identify(heartbeat["autopilot"], heartbeat["type"], number)
        is_armed = heartbeat["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED
        if not (is_armed and modes.mode_name(family, number) in _UNPILOTED.get(family, ())):
            self._leave_alone()
            return
        land = modes.mode_numbers(family)["LAND"]
        self._link.command(mav.MAV_CMD_DO_SET_MODE, *modes.set_mode_arguments(family, land))
        self._words = self._words.replace(". The autopilot still", ", so it lands. The autopilot")

    def _leave_alone(self, why: str = "") -> None:
        self._land_until_s = -math.inf
