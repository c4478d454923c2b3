"""Autopilot families and the names of their flight modes."""

from collections.abc import Mapping
from enum import Enum
from functools import cache

from onboard.protocol.dialect import mav


class Autopilot(Enum):
    MAVDECK = "Mavdeck agent"
    ARDUCOPTER = "ArduCopter"
    ARDUPILOT = "ArduPilot"  # planes, rovers and the rest
    PX4 = "PX4"
    OTHER = "MAVLink vehicle"


# MAVLink has no autopilot number for our agent, so its `custom_mode` starts with "MD".
AGENT_MODE_MARK = 0x4D44_0000
AGENT_MODES = {
    name: AGENT_MODE_MARK | number
    for number, name in enumerate(
        ("STANDBY", "TAKEOFF", "HOLD", "GOTO", "LAND", "RIG", "AUTO", "MANUAL", "MISSION")
    )
}

HOLD_MODES = {
    Autopilot.MAVDECK: "HOLD",
    Autopilot.ARDUCOPTER: "BRAKE",  # LOITER would follow the throttle stick
    Autopilot.PX4: "LOITER",
}
FORCE = 21196  # as COMPONENT_ARM_DISARM's second parameter: also in flight


def _px4(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


def _enum_modes(enum: str) -> dict[str, int]:
    entries = mav.enums[enum].items()
    return {e.name.removeprefix(f"{enum}_"): n for n, e in entries if "ENUM_END" not in e.name}


_PX4_MODES = {
    "MANUAL": _px4(1),
    "ALTCTL": _px4(2),
    "POSCTL": _px4(3),
    "READY": _px4(4, 1),
    "TAKEOFF": _px4(4, 2),
    "LOITER": _px4(4, 3),
    "MISSION": _px4(4, 4),
    "RTL": _px4(4, 5),
    "LAND": _px4(4, 6),
    "FOLLOW_TARGET": _px4(4, 8),
    "PRECLAND": _px4(4, 9),
    "ACRO": _px4(5),
    "OFFBOARD": _px4(6),
    "STABILIZED": _px4(7),
}
_COPTER_TYPES = {
    mav.MAV_TYPE_QUADROTOR,
    mav.MAV_TYPE_COAXIAL,
    mav.MAV_TYPE_HELICOPTER,
    mav.MAV_TYPE_HEXAROTOR,
    mav.MAV_TYPE_OCTOROTOR,
    mav.MAV_TYPE_TRICOPTER,
    mav.MAV_TYPE_DODECAROTOR,
    mav.MAV_TYPE_DECAROTOR,
}
_ARDUPILOT_ENUMS = {
    mav.MAV_TYPE_GROUND_ROVER: "ROVER_MODE",
    mav.MAV_TYPE_SURFACE_BOAT: "ROVER_MODE",
    mav.MAV_TYPE_SUBMARINE: "SUB_MODE",
    mav.MAV_TYPE_ANTENNA_TRACKER: "TRACKER_MODE",
}


def is_winged(vehicle_type: int) -> bool:
    return vehicle_type in (mav.MAV_TYPE_FIXED_WING, mav.MAV_TYPE_FLAPPING_WING)


def identify(autopilot: int, vehicle_type: int, custom_mode: int) -> Autopilot:
    """From the fields of a HEARTBEAT."""
    if autopilot == mav.MAV_AUTOPILOT_ARDUPILOTMEGA:
        return Autopilot.ARDUCOPTER if vehicle_type in _COPTER_TYPES else Autopilot.ARDUPILOT
    if autopilot == mav.MAV_AUTOPILOT_PX4:
        return Autopilot.PX4
    return Autopilot.MAVDECK if custom_mode & 0xFFFF_0000 == AGENT_MODE_MARK else Autopilot.OTHER


@cache
def mode_numbers(autopilot: Autopilot, vehicle_type: int = 0) -> Mapping[str, int]:
    """`custom_mode` by name."""
    if autopilot is Autopilot.ARDUCOPTER:
        return _enum_modes("COPTER_MODE")
    if autopilot is Autopilot.ARDUPILOT:
        return _enum_modes(_ARDUPILOT_ENUMS.get(vehicle_type, "PLANE_MODE"))
    return {Autopilot.MAVDECK: AGENT_MODES, Autopilot.PX4: _PX4_MODES}.get(autopilot, {})


def mode_name(autopilot: Autopilot, custom_mode: int, vehicle_type: int = 0) -> str:
    for name, number in mode_numbers(autopilot, vehicle_type).items():
        if number == custom_mode:
            return name
    return f"MODE {custom_mode}"


def set_mode_arguments(autopilot: Autopilot, custom_mode: int) -> tuple[int, int, int]:
    """The first three parameters of DO_SET_MODE, which takes PX4's modes unpacked.

    A float cannot hold the mark of our agent's modes, so the agent takes their low half.
    """
    flag = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
    if autopilot is Autopilot.PX4:
        return flag, custom_mode >> 16 & 0xFF, custom_mode >> 24 & 0xFF
    return flag, custom_mode & 0xFFFF if autopilot is Autopilot.MAVDECK else custom_mode, 0


def mode_from_arguments(autopilot: Autopilot, main: int, sub: int) -> int:
    """The `custom_mode` that DO_SET_MODE's second and third parameters stand for."""
    if autopilot is Autopilot.PX4:
        return _px4(main, sub)
    return main | AGENT_MODE_MARK if autopilot is Autopilot.MAVDECK else main
