"""Turns mission items into the steps of a plan, or names the first that cannot be flown."""

import math

from onboard.common.errors import MavdeckError
from onboard.control.commander import Commander, Refused
from onboard.control.guidance import Goal
from onboard.control.plan import Climb, Goto, Jump, Land, Return, Step, Wait
from onboard.geometry.globe import Origin
from onboard.protocol import missions
from onboard.protocol.missions import Item

STEPS_PER_ITEM = 2  # going somewhere, and what is done there


def steps_for(items: list[Item], origin: Origin | None, commander: Commander) -> list[Step]:
    steps: list[Step] = []
    speed_mps = math.inf
    for index, item in enumerate(items):
        try:
            missions.item_fields(item)  # so that it can be read back
            missions.check_for_agent(item, len(items), origin)
            if item.command == missions.SPEED and item.params[1] != -1:  # -1 is "no change"
                speed_mps = item.params[1] if item.params[1] > 0 else math.inf
            steps += _steps(item, origin, speed_mps, commander)
        except MavdeckError as error:
            raise Refused(missions.about(index, item, error)) from error
    return steps


def _steps(
    item: Item, origin: Origin | None, speed_mps: float, commander: Commander
) -> tuple[Step, Step]:
    first, second, _, heading_deg = item.params
    nothing, wait = Wait(0.0), Wait(first if first > 0 else 0.0)
    if item.command == missions.JUMP:
        return nothing, Jump(STEPS_PER_ITEM * int(first), int(second))
    if item.command == missions.RETURN:
        return Return(speed_mps), Land()
    if item.command not in missions.PLACED:
        return nothing, wait if item.command == missions.DELAY else nothing

    north_m, east_m, height_m = item.place(origin)
    if item.command == missions.LAND:
        height_m = None
    if height_m is not None:
        commander.check_height(-height_m)
    if item.command == missions.TAKEOFF:
        return Climb(height_m), nothing  # where it stands
    heading = heading_deg if math.isfinite(heading_deg) else None
    go: Step = Climb(height_m, heading)
    if north_m is not None and east_m is not None:
        commander.check_place(Goal((north_m, east_m, -(height_m or 0.0))))
        go = Goto(north_m, east_m, height_m, heading, speed_mps)
    if item.command == missions.LAND:
        return nothing if north_m is None else go, Land()
    return go, Wait(math.inf) if item.command == missions.STAY else wait
