"""Enforces the fence where steering does not: `Reference` already stops short of it."""

import math

from onboard.agent.core import Agent
from onboard.control.commander import Mode
from onboard.control.fence import INSET_M, fence_box, steering_box
from onboard.control.guidance import Goal
from onboard.control.reference import ACCEL, LAG
from onboard.geometry import rotations as rot

_RUNAWAY_M = 1.0  # further out than when the breach began


class FenceGuard:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._nearest_m = math.inf  # the least distance outside, in this breach
        agent.commander.goal_checks.append(self._goal_problem)
        agent.commander.arming_checks.append(self._arming_problem)
        agent.tickers.append(self._watch)

    def _goal_problem(self, goal: Goal) -> str | None:
        box = steering_box(self._agent.parameters)
        if box is None or box.outside_m(goal.position_world_m) < 1e-3:
            return None
        return f"the goal is not {INSET_M:g} m inside the fence"

    def _arming_problem(self) -> str | None:
        agent, box = self._agent, fence_box(self._agent.parameters)
        if box is None or agent.commander.on_rig or box.contains(agent.state.position_world_m):
            return None
        return "the vehicle is outside the fence"

    def _watch(self) -> None:
        agent, commander, failsafes = self._agent, self._agent.commander, self._agent.failsafes
        box, state = fence_box(agent.parameters), agent.state
        if box is None or commander.on_rig or not commander.is_flying or not state.has_position:
            failsafes.active -= {"fence", "runaway"}
            self._nearest_m = math.inf
            return
        outside_m = box.outside_m(state.position_world_m)
        self._nearest_m = min(self._nearest_m, outside_m) if outside_m else math.inf
        is_landing = commander.mode is Mode.LAND
        if failsafes.begins("fence", outside_m > 0) and not is_landing:
            failsafes.respond("Outside the fence: holding", commander.stop)
        if failsafes.begins("runaway", outside_m > self._nearest_m + _RUNAWAY_M):
            failsafes.respond("Leaving the fence: landing", commander.land)
        if commander.mode is Mode.AUTO:  # a stage may bypass the reference
            speed_mps = math.hypot(*state.velocity_world_mps)
            braking_s = 2 * agent.parameters[LAG] + 0.5 * speed_mps / agent.parameters[ACCEL]
            stop_m = rot.add(state.position_world_m, state.velocity_world_mps, braking_s)
            if box.outside_m(stop_m) > outside_m:
                failsafes.respond("At the fence: holding", commander.stop)
