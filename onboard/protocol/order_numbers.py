"""Numbers by which our agent carries out each of our station's orders once, and none too late.

MAVLink cannot tell a new command from a repeat, or from a copy that a link has held back, and an
acknowledgement does not say which it answers. So an order bears its number in a parameter that
the command leaves unused, and the acknowledgement returns it in `result_param2`. The `custom_mode`
of the station's heartbeat holds the lowest number that is still wanted.
"""

import math

from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message

COUNT = 2**23  # they wrap. On the wire COUNT is added: no other station sends such a value
REACH = 4096  # a number ends those up to this far below it; any further is another station's
OVERTAKEN = mav.MAV_RESULT_TEMPORARILY_REJECTED  # it was not carried out, and never will be

_HEARTBEAT_MARK = 0x4D00_0000
_SPARE_FIELDS = {
    mav.MAV_CMD_COMPONENT_ARM_DISARM: "param3",
    mav.MAV_CMD_DO_FLIGHTTERMINATION: "param3",
    mav.MAV_CMD_NAV_TAKEOFF: "param2",
    mav.MAV_CMD_NAV_LAND: "param3",
    mav.MAV_CMD_NAV_LOITER_UNLIM: "param2",
    mav.MAV_CMD_DO_SET_MODE: "param4",
    mav.MAV_CMD_DO_REPOSITION: "param3",  # a plane's radius, which is ignored unless positive
    mav.MAV_CMD_MISSION_START: "param3",
    mav.MAV_CMD_DO_SET_MISSION_CURRENT: "param3",
    mav.MAV_CMD_PREFLIGHT_STORAGE: "param5",
}
COMMANDS = frozenset(_SPARE_FIELDS)


def command_fields(command: int, number: int) -> dict[str, int]:
    return {_SPARE_FIELDS[command]: -(COUNT + number % COUNT)}


def acknowledgement_fields(number: int) -> dict[str, int]:
    return {"result_param2": COUNT + number}


def heartbeat_fields(lowest: int) -> dict[str, int]:
    return {"custom_mode": _HEARTBEAT_MARK + COUNT + lowest % COUNT}


def number_in(message: Message) -> int | None:
    """Of a command, an acknowledgement or a station's heartbeat."""
    if message.name == "COMMAND_ACK":
        value = message["result_param2"]
    elif message.name == "HEARTBEAT":
        is_station = message["type"] == mav.MAV_TYPE_GCS
        value = message["custom_mode"] - _HEARTBEAT_MARK if is_station else math.nan
    else:
        value = -message.fields.get(_SPARE_FIELDS.get(message["command"], ""), math.nan)
    return int(value) - COUNT if COUNT <= value < 2 * COUNT else None


def is_below(number: int, other: int) -> bool:
    return 0 < (other - number) % COUNT <= REACH
