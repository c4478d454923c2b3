"""The messages that an order is spelt in."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message


class OrderStep(NamedTuple):
    """One message, repeated until it is acknowledged or a message satisfies `is_done`."""

    name: str
    fields: dict[str, Any]
    is_done: Callable[[Message], bool] | None = None

    @property
    def command(self) -> int | None:
        return self.fields.get("command")


def long_step(
    command: int, *params: float, is_done: Callable[[Message], bool] | None = None
) -> OrderStep:
    fields = {f"param{number}": value for number, value in enumerate(params, 1)}
    return OrderStep("COMMAND_LONG", {"command": command, **fields}, is_done)


def reposition_step(target_ned_m: Sequence[float], yaw_rad: float | None) -> OrderStep:
    north_m, east_m, down_m = target_ned_m
    fields = {
        "command": mav.MAV_CMD_DO_REPOSITION,
        "param1": -1,  # the default speed
        "param2": mav.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE,
        "param4": math.nan if yaw_rad is None else yaw_rad,
        "frame": mav.MAV_FRAME_LOCAL_NED,
        "x": round(north_m * 1e4),
        "y": round(east_m * 1e4),
        "z": down_m,
    }
    return OrderStep("COMMAND_INT", fields)


def is_armed(heartbeat: Message) -> bool:
    return bool(heartbeat["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED)


def is_airborne(m: Message) -> bool:
    return m.name == "EXTENDED_SYS_STATE" and m["landed_state"] > mav.MAV_LANDED_STATE_ON_GROUND
