"""Mavdeck's own agent."""

import math
from collections.abc import Mapping, Sequence

from gcs.firmware.generic import Firmware, LiveState
from gcs.firmware.steps import Leg, OrderStep, long_step, reposition_step
from onboard.common.errors import MavdeckError
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.protocol import missions
from onboard.protocol.dialect import mav
from onboard.protocol.missions import Item
from onboard.protocol.modes import Autopilot

_HIGHEST = "NAV_MAX_HEIGHT"


class AgentFirmware(Firmware):
    """It answers each order by its number, once, with its verdict and in words."""

    autopilot = Autopilot.MAVDECK
    manual_mode = "MANUAL"
    takes_sticks = True
    keeps_limits = True
    answers_with_verdict = True
    state_messages = ()
    arms_for_takeoff = True
    numbers_orders = True
    mildest_complaint = mav.MAV_SEVERITY_INFO
    can_excite = True
    may_carry_agent = False
    mission_mode = "MISSION"
    returns_items_unchanged = True
    explains_refused_lists = True
    has_known_encoding = True
    lists_at_link_speed = True
    describes_parameters = True
    serves_logs = False
    can_reboot = False
    paces_streams = True
    default_rates_hz = {}

    def takeoff(self, vehicle: LiveState, height_m: float) -> list[OrderStep]:
        step = long_step(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, height_m)
        # The mode shows that it has begun, should its acknowledgement be lost.
        shown, before = self._entering(vehicle, "TAKEOFF", step), vehicle.latest("HEARTBEAT")
        return [shown if before and shown.is_done and not shown.is_done(before) else step]

    def go_to(self, vehicle: LiveState, leg: Leg) -> list[OrderStep]:
        """A height that is NaN stays as it is."""
        return [reposition_step(leg.goal_ned_m, leg.yaw_rad)]

    def check_item(
        self,
        item: Item,
        count: int,
        origin: Origin | None,
        fence: Box | None,
        parameters: Mapping[str, float],
    ) -> None:
        missions.check_for_agent(item, count, origin)
        if item.command not in missions.PLACED:
            return
        north_m, east_m, height_m = item.place(origin)
        height_m = 0.0 if item.command == missions.LAND else height_m or 0.0
        if height_m > (highest_m := parameters.get(_HIGHEST, math.inf)):
            raise MavdeckError(f"it is above {_HIGHEST}, {highest_m:g} m")
        fence = fence or self.fence(parameters)
        if fence is None or north_m is None or east_m is None or item.command == missions.TAKEOFF:
            return
        if not fence.contains((north_m, east_m, -height_m)):
            raise MavdeckError("it is outside the fence")

    def list_problems(
        self, other_fences: Sequence[Item], rally_points: Sequence[Item]
    ) -> list[str]:
        found = ["fence shapes: the agent's fence is one box"] if other_fences else []
        return [*found, "rally points: the agent has none"] if rally_points else found

    def fence(self, parameters: Mapping[str, float]) -> Box | None:
        is_whole = all(name in parameters for name in missions.FENCE_SIDES)
        if not (is_whole and parameters.get(missions.FENCE_ON)):
            return None
        return Box(*(parameters[name] for name in missions.FENCE_SIDES))
