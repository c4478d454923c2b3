"""Keeps a mission and flies it, and takes a fence and the origin that go with it."""

from onboard.agent.core import Agent
from onboard.agent.endpoint import Command
from onboard.control import fence
from onboard.control.commander import Refused
from onboard.control.plan import Step
from onboard.geometry.globe import Origin
from onboard.notices import Severity
from onboard.protocol import missions
from onboard.protocol.dialect import mav
from onboard.protocol.downlink import Fields
from onboard.protocol.framing import Message
from onboard.protocol.missions import Item
from onboard.services.mission_steps import STEPS_PER_ITEM, steps_for
from onboard.services.mission_transfer import ItemList, MissionServer
from onboard.services.parameters import ParameterService

_REPORT_S = 1.0


class Missions:
    """The mission protocol's end on the vehicle."""

    def __init__(self, agent: Agent, parameters: ParameterService) -> None:
        self.items: list[Item] = []
        self.current = 0
        self.origin: Origin | None = None
        self._agent = agent
        self._parameters = parameters
        self._steps: list[Step] = []  # of the run under way or paused; they count their jumps
        self._state = mav.MISSION_STATE_NO_MISSION
        self._report_due_s = 0.0
        endpoint = agent.endpoint
        lists = {
            mav.MAV_MISSION_TYPE_MISSION: ItemList(lambda: self.items, self._take_mission),
            mav.MAV_MISSION_TYPE_FENCE: ItemList(self._fence_items, self._take_fence),
        }
        self._transfer = MissionServer(endpoint, lists)
        endpoint.on_message("SET_GPS_GLOBAL_ORIGIN", self._take_origin)
        endpoint.on_message("MISSION_SET_CURRENT", lambda message: self._skip_to(message["seq"]))
        endpoint.on_command(mav.MAV_CMD_DO_SET_MISSION_CURRENT, lambda c: self._skip_to(c.whole(1)))
        endpoint.on_command(mav.MAV_CMD_MISSION_START, self._start)
        endpoint.downlink.provide("MISSION_CURRENT", self._progress)
        endpoint.downlink.provide("GPS_GLOBAL_ORIGIN", self._origin_fields)
        agent.tickers.append(self._tick)

    @property
    def is_running(self) -> bool:
        return self._agent.plan.is_running and self._agent.plan.steps is self._steps

    @property
    def is_active(self) -> bool:
        """As stations have been told."""
        return bool(self._state == mav.MISSION_STATE_ACTIVE)

    def resume(self) -> None:
        if not self.is_running:
            self._fly_from(self.current, afresh=False)

    def _start(self, command: Command) -> None:
        if not self.is_running:  # else the command was repeated
            self._fly_from(command.whole(1), afresh=True)

    def _skip_to(self, index: int) -> None:
        self._require_item(index)
        if self.is_running:
            self._fly_from(index, afresh=False)
        self.current, self._report_due_s = index, 0.0

    def _require_item(self, index: int) -> None:
        if not 0 <= index < len(self.items):
            raise Refused(f"there is no item {index + 1}" if self.items else "there is no mission")

    def _fly_from(self, index: int, afresh: bool) -> None:
        agent, commander = self._agent, self._agent.commander
        self._require_item(index)
        steps = steps_for(self.items, self.origin, commander)  # the limits may have changed
        if not commander.armed:
            raise Refused("not armed")
        if commander.is_flying or commander.on_rig:
            commander.require_autonomy()
            commander.stop()
        elif not _begins_with_takeoff(self.items[index:]):
            raise Refused("take off first, or begin the mission with a take-off")
        agent.interrupt()
        if afresh or not self._steps:
            self._steps = steps
        agent.plan.start(self._steps, first=STEPS_PER_ITEM * index)
        self.current = index
        self._set_state(mav.MISSION_STATE_ACTIVE)

    def _set_state(self, state: int) -> None:
        self._state, self._report_due_s = state, 0.0

    def _tick(self) -> None:
        agent = self._agent
        self._transfer.tick(agent.now_s)
        if self.is_active:
            self._follow_plan()
        if agent.now_s >= self._report_due_s and (self.items or not self._report_due_s):
            self._report_due_s = agent.now_s + _REPORT_S
            agent.endpoint.downlink.send_now("MISSION_CURRENT")

    def _follow_plan(self) -> None:
        agent, plan = self._agent, self._agent.plan
        if plan.steps is self._steps and (index := plan.index // STEPS_PER_ITEM) != self.current:
            agent.endpoint.downlink.send("MISSION_ITEM_REACHED", {"seq": self.current})
            self.current, self._report_due_s = index, 0.0
        if self.is_running:
            return
        if self.current == len(self.items):
            agent.notify(Severity.INFO, "Mission complete")
            self.current, self._steps = 0, []
            self._set_state(mav.MISSION_STATE_COMPLETE)
        else:
            agent.notify(Severity.NOTICE, f"Mission paused at item {self.current + 1}")
            self._set_state(mav.MISSION_STATE_PAUSED)

    def _progress(self) -> Fields:
        is_complete = self._state == mav.MISSION_STATE_COMPLETE
        seq = len(self.items) - 1 if is_complete else self.current
        return {"seq": seq, "total": len(self.items), "mission_state": self._state}

    def _take_mission(self, items: list[Item]) -> None:
        if self.is_running:
            raise Refused("a mission is being flown; hold first")
        steps_for(items, self.origin, self._agent.commander)
        self.items, self.current, self._steps = items, 0, []
        self._set_state(mav.MISSION_STATE_NOT_STARTED if items else mav.MISSION_STATE_NO_MISSION)

    def _fence_items(self) -> list[Item]:
        box = fence.fence_box(self._agent.parameters)
        return missions.fence_items(box) if box else []

    def _take_fence(self, items: list[Item]) -> None:
        agent = self._agent
        values: dict[str, float] = {}
        if items:
            box = missions.fence_from(items, self.origin, agent.parameters[fence.SIDES[-1]])
            if box is None or box.grown(-fence.INSET_M).is_empty:
                raise Refused("a fence must be one box, with its sides along north and east")
            if agent.commander.armed and not box.contains(agent.state.position_world_m):
                raise Refused("the vehicle is outside that fence")
            values = {side.name: value for side, value in zip(fence.SIDES, box, strict=True)}
        self._parameters.write(values | {fence.ENABLE.name: float(bool(items))})

    def _take_origin(self, message: Message) -> None:
        origin = missions.origin_from(message)
        if not origin.is_valid:
            raise Refused("the origin is not a usable place")
        if self._agent.commander.armed and self.origin not in (None, origin):
            raise Refused("the origin cannot move while armed")
        self.origin = origin
        self._agent.endpoint.downlink.send_now("GPS_GLOBAL_ORIGIN")

    def _origin_fields(self) -> Fields | None:
        return None if self.origin is None else missions.origin_fields(self.origin)


def _begins_with_takeoff(items: list[Item]) -> bool:
    moves = (i.command for i in items if i.command not in (missions.SPEED, missions.DELAY))
    return next(moves, None) == missions.TAKEOFF
