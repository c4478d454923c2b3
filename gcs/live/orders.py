"""What an operator can order, spelt out as messages for each kind of autopilot.

Each function raises `MavdeckError` with the reason if this vehicle cannot be given the order.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gcs.live.precedence import Kind
from onboard.common.errors import MavdeckError
from onboard.geometry.globe import EARTH_RADIUS_M
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.modes import FORCE, HOLD_MODES, Autopilot, mode_numbers, set_mode_arguments

if TYPE_CHECKING:
    from gcs.live.vehicle import Vehicle

_MAX_DISTANCE_M = 100_000.0
_MAX_FLOAT32 = 3.4e38
_FRESH_S = 3.0
_ONLY_POSITION, _POSITION_AND_YAW = 0b1101_1111_1000, 0b1001_1111_1000
_MOVING_COMMANDS = {
    mav.MAV_CMD_DO_SET_MODE,
    mav.MAV_CMD_DO_REPOSITION,
    mav.MAV_CMD_DO_PAUSE_CONTINUE,
    mav.MAV_CMD_MISSION_START,
    mav.MAV_CMD_NAV_WAYPOINT,
    mav.MAV_CMD_NAV_LOITER_UNLIM,
    mav.MAV_CMD_NAV_RETURN_TO_LAUNCH,
}


class Step(NamedTuple):
    """One message, repeated until it is acknowledged or a message satisfies `is_done`."""

    name: str
    fields: dict[str, Any]
    is_done: Callable[[Message], bool] | None = None

    @property
    def command(self) -> int | None:
        return self.fields.get("command")


class Order(NamedTuple):
    kind: Kind
    steps: list[Step]


def is_armed(heartbeat: Message) -> bool:
    return bool(heartbeat["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED)


def long_step(
    command: int, *params: float, is_done: Callable[[Message], bool] | None = None
) -> Step:
    fields = {f"param{number}": value for number, value in enumerate(params, 1)}
    return Step("COMMAND_LONG", {"command": command, **fields}, is_done)


def arming(armed: bool, force: bool = False) -> Order:
    step = long_step(
        mav.MAV_CMD_COMPONENT_ARM_DISARM,
        armed,
        FORCE if force else 0,
        is_done=lambda m: m.name == "HEARTBEAT" and is_armed(m) == armed,
    )
    return Order(Kind.ARM if armed else Kind.STOP if force else Kind.DISARM, [step])


def set_mode(vehicle: "Vehicle", name: str) -> Order:
    name = name.strip().upper()
    if order := vehicle.companion.set_mode(name):
        return order
    if name not in vehicle.modes():
        raise MavdeckError(f"{vehicle.flight.label} has no mode '{name}'")
    kind = {"LAND": Kind.LAND, "TAKEOFF": Kind.TAKEOFF}.get(name, Kind.MOVE)
    return Order(kind, [_mode_step(vehicle, name)])


def hold(vehicle: "Vehicle") -> Order:
    return set_mode(vehicle, HOLD_MODES[_multicopter(vehicle)])


def land(vehicle: "Vehicle") -> Order:
    # NaN means "here" to PX4, where 0 would be a place. ArduPilot wants zeros.
    where = [math.nan] * 4 if vehicle.flight.autopilot is Autopilot.PX4 else []
    is_done = _in_mode(vehicle, "LAND")
    return Order(Kind.LAND, [long_step(mav.MAV_CMD_NAV_LAND, 0, 0, 0, *where, is_done=is_done)])


def takeoff(vehicle: "Vehicle", height_m: float) -> Order:
    if not 0 < height_m < _MAX_DISTANCE_M:
        raise MavdeckError(f"{height_m} m is not a height to climb to")
    autopilot = _multicopter(vehicle)
    state = vehicle.latest("EXTENDED_SYS_STATE", _FRESH_S)
    if autopilot is not Autopilot.MAVDECK and state and _is_airborne(state):
        raise MavdeckError("the vehicle is already flying")  # PX4 would climb by that much again
    params = [0, 0, 0, 0, 0, 0, height_m]
    if autopilot is Autopilot.PX4:
        # Older PX4 climbs at least this far, which by default is 2.5 m: to a room's ceiling.
        if (least_m := vehicle.flight.parameters.get("MIS_TAKEOFF_ALT", 0.0)) > height_m + 0.1:
            raise MavdeckError(f"PX4 may climb to {least_m:g} m: lower MIS_TAKEOFF_ALT first")
        above_sea_m = _global_position(vehicle)["alt"] / 1000 + height_m
        params = [0, 0, 0, math.nan, math.nan, math.nan, above_sea_m]
    step = long_step(mav.MAV_CMD_NAV_TAKEOFF, *params, is_done=_taking_off(vehicle))
    first = [_mode_step(vehicle, "GUIDED")] if autopilot is Autopilot.ARDUCOPTER else []
    return Order(Kind.TAKEOFF, [*first, step])


def go_to(vehicle: "Vehicle", target_ned_m: Sequence[float], yaw_rad: float | None) -> Order:
    if not all(abs(value) < _MAX_DISTANCE_M for value in (*target_ned_m, yaw_rad or 0.0)):
        raise MavdeckError("that is not a usable position")
    autopilot = _multicopter(vehicle)
    if order := vehicle.companion.go_to(target_ned_m, yaw_rad):
        return order
    if autopilot is Autopilot.ARDUCOPTER:
        return Order(Kind.MOVE, [_mode_step(vehicle, "GUIDED"), _setpoint(target_ned_m, yaw_rad)])
    step = reposition_step(target_ned_m, yaw_rad)
    if autopilot is Autopilot.PX4:
        step.fields.update(_on_the_globe(vehicle, target_ned_m))
    return Order(Kind.MOVE, [step])


def reposition_step(target_ned_m: Sequence[float], yaw_rad: float | None) -> Step:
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
    return Step("COMMAND_INT", fields)


def any_command(command: int, params: Sequence[float]) -> Order:
    """Commands that arm, move or land the vehicle obey the same rules as the named orders."""
    if not 0 <= command <= 0xFFFF or len(params) > 7 or any(abs(p) > _MAX_FLOAT32 for p in params):
        raise MavdeckError("a command has a number up to 65535 and up to seven 32-bit parameters")
    step = long_step(command, *params)
    if command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
        wanted, force = (*params, 0, 0)[:2]
        named = arming(wanted != 0, force == FORCE)
        return Order(named.kind, [step._replace(is_done=named.steps[0].is_done)])
    kinds = {mav.MAV_CMD_NAV_LAND: Kind.LAND, mav.MAV_CMD_NAV_TAKEOFF: Kind.TAKEOFF}
    other = Kind.MOVE if command in _MOVING_COMMANDS else Kind.OTHER
    return Order(kinds.get(command, other), [step])


def _multicopter(vehicle: "Vehicle") -> Autopilot:
    if vehicle.flight.autopilot not in HOLD_MODES:
        raise MavdeckError("Mavdeck flies only its own agent, ArduCopter and PX4")
    return vehicle.flight.autopilot


def _in_mode(vehicle: "Vehicle", name: str) -> Callable[[Message], bool]:
    number = mode_numbers(vehicle.flight.autopilot, vehicle.flight.vehicle_type).get(name)
    return lambda m: m.name == "HEARTBEAT" and m["custom_mode"] == number


def _mode_step(vehicle: "Vehicle", name: str) -> Step:
    flight = vehicle.flight
    number = mode_numbers(flight.autopilot, flight.vehicle_type)[name]
    arguments = set_mode_arguments(flight.autopilot, number)
    return long_step(mav.MAV_CMD_DO_SET_MODE, *arguments, is_done=_in_mode(vehicle, name))


def _is_airborne(m: Message) -> bool:
    return m.name == "EXTENDED_SYS_STATE" and m["landed_state"] > mav.MAV_LANDED_STATE_ON_GROUND


def _taking_off(vehicle: "Vehicle") -> Callable[[Message], bool] | None:
    """What would show that this take-off has begun, should its acknowledgement be lost."""
    if vehicle.flight.autopilot is Autopilot.ARDUCOPTER:
        return _is_airborne if vehicle.latest("EXTENDED_SYS_STATE", _FRESH_S) else None
    in_mode, before = _in_mode(vehicle, "TAKEOFF"), vehicle.latest("HEARTBEAT")
    return in_mode if before and not in_mode(before) else None


def _setpoint(target_ned_m: Sequence[float], yaw_rad: float | None) -> Step:
    """ArduCopter does not acknowledge it, but reports the target that it has taken."""

    def is_taken(m: Message) -> bool:
        is_target = m.name == "POSITION_TARGET_LOCAL_NED"
        return is_target and math.dist([m[axis] for axis in "xyz"], target_ned_m) < 0.02

    fields = {
        "coordinate_frame": mav.MAV_FRAME_LOCAL_NED,
        "type_mask": _ONLY_POSITION if yaw_rad is None else _POSITION_AND_YAW,
        "yaw": yaw_rad or 0.0,
        **dict(zip("xyz", target_ned_m, strict=True)),
    }
    return Step("SET_POSITION_TARGET_LOCAL_NED", fields, is_taken)


def _global_position(vehicle: "Vehicle") -> Message:
    position = vehicle.latest("GLOBAL_POSITION_INT", _FRESH_S)
    if position is None or position["lat"] == position["lon"] == 0:
        raise MavdeckError("PX4 needs a global position for this: set the estimator's origin")
    return position


def _on_the_globe(vehicle: "Vehicle", target_ned_m: Sequence[float]) -> dict[str, Any]:
    """PX4 takes only global targets, so find one from where it is in both frames."""
    here, local = _global_position(vehicle), vehicle.latest("LOCAL_POSITION_NED", _FRESH_S)
    if local is None:
        raise MavdeckError("the vehicle reports no local position")
    apart_s = (here["time_boot_ms"] - local["time_boot_ms"]) / 1000
    if abs(apart_s) > _FRESH_S:
        raise MavdeckError("the vehicle's local and global positions are not of the same time")
    north_m, east_m, down_m = (
        target - (local[axis] + local[f"v{axis}"] * apart_s)
        for axis, target in zip("xyz", target_ned_m, strict=True)
    )
    parallel_radius_m = EARTH_RADIUS_M * math.cos(math.radians(here["lat"] / 1e7))
    latitude = here["lat"] + math.degrees(north_m / EARTH_RADIUS_M) * 1e7
    longitude = here["lon"] + math.degrees(east_m / parallel_radius_m) * 1e7
    if not (abs(latitude) <= 90e7 and abs(longitude) <= 180e7 and math.isfinite(down_m)):
        raise MavdeckError("the vehicle reports no usable position")
    return {
        "frame": mav.MAV_FRAME_GLOBAL,
        "x": round(latitude),
        "y": round(longitude),
        "z": here["alt"] / 1000 - down_m,
    }
