"""What the agent is to a station: the vehicle's autopilot, or a companion behind another."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from onboard.protocol.dialect import mav


@dataclass(frozen=True)
class Identity:
    """How it appears in MAVLink."""

    component: int = mav.MAV_COMP_ID_AUTOPILOT1
    vehicle_type: int = mav.MAV_TYPE_QUADROTOR
    autopilot: int = mav.MAV_AUTOPILOT_GENERIC
    only_streams_hz: Mapping[str, float] | None = None  # where an autopilot sends the others


class MotorOrders(Protocol):
    """The orders whose meaning depends on who has the motors. Each may raise `Refused`."""

    def arm(self) -> None: ...

    def disarm(self) -> None: ...

    def emergency_stop(self) -> None: ...

    def land(self) -> None: ...
