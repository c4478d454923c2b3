"""The messages that an order is spelt in."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from onboard.geometry.rotations import Vec3
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message


class Leg(NamedTuple):
    """A goal in the vehicle's local frame, and how fast to go there."""

    goal_ned_m: Vec3
    yaw_rad: float | None  # None keeps the heading
    speed_mps: float
    climb_mps: float


class OrderStep(NamedTuple):
    """One message, repeated until it is acknowledged or a message satisfies `is_done`.

    With `shown_in`, an acknowledgement is not enough: the station asks for that message until it
    satisfies `is_done`. A step without a name sends nothing, and only asks.
    """

    name: str
    fields: dict[str, Any]
    is_done: Callable[[Message], bool] | None = None
    shown_in: str | None = None
    needs_ack: bool = False  # too, since the state may have been so before
    takes_s: float = 0.0  # once accepted, it is waited for so long, and not sent again
    at_most_s: float = math.inf  # after which, or once refused, the order goes on without it
    dropped: str = ""  # the reason to give, if the vehicle hears but does not show it
    stray_result: int | None = None  # which answers another message with this command
    then: Callable[[], list["OrderStep"]] | None = None  # steps that rest on what it brings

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


def speed_step(kind: int, speed_mps: float) -> OrderStep:
    """`kind` is a SPEED_TYPE."""
    return long_step(mav.MAV_CMD_DO_CHANGE_SPEED, kind, speed_mps, -1)


def question(name: str, then: Callable[[], list[OrderStep]], silence: str) -> OrderStep:
    return OrderStep("", {}, lambda m: m.name == name, name, dropped=silence, then=then)


def is_armed(heartbeat: Message) -> bool:
    return bool(heartbeat["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED)


def is_airborne(m: Message) -> bool:
    return m.name == "EXTENDED_SYS_STATE" and m["landed_state"] > mav.MAV_LANDED_STATE_ON_GROUND
