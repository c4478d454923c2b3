"""What an operator can order, as the steps that the vehicle's firmware needs for it.

Each function raises `MavdeckError` with the reason if this vehicle cannot be given the order.
"""

import math
from collections.abc import Sequence

from gcs.firmware import Firmware
from gcs.firmware.generic import FRESH_S, NOT_FLOWN, is_landed, local_position, once_fresh
from gcs.firmware.steps import Leg, OrderStep, long_step
from gcs.live.commands import Commands
from gcs.live.companion import Companion
from gcs.live.limits import floor_down_m
from gcs.live.precedence import Order, OrderKind
from gcs.live.service import VehicleView
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import mav
from onboard.protocol.modes import FORCE

_MAX_DISTANCE_M = 100_000.0
_MAX_FLOAT32 = 3.4e38
_MOVING_COMMANDS = {
    mav.MAV_CMD_DO_SET_MODE,
    mav.MAV_CMD_DO_REPOSITION,
    mav.MAV_CMD_DO_PAUSE_CONTINUE,
    mav.MAV_CMD_MISSION_START,
    mav.MAV_CMD_NAV_WAYPOINT,
    mav.MAV_CMD_NAV_LOITER_UNLIM,
    mav.MAV_CMD_NAV_RETURN_TO_LAUNCH,
}


def arm(vehicle: VehicleView) -> Order:
    """First out of a mode that the last flight has left it in, and that will not do."""
    flight, heartbeat = vehicle.flight, vehicle.latest("HEARTBEAT")
    steps = [flight.firmware.arming_step(True)]
    if heartbeat and not vehicle.service(Commands).armed:
        mode = flight.firmware.mode_name(heartbeat["custom_mode"], flight.vehicle_type)
        if better := flight.firmware.mode_to_arm_in(mode, flight.parameters):
            steps.insert(0, flight.firmware.mode_step(vehicle, better))
    return Order(OrderKind.ARM, steps)


def disarm(vehicle: VehicleView, force: bool = False) -> Order:
    kind = OrderKind.STOP if force else OrderKind.DISARM
    return Order(kind, [vehicle.flight.firmware.arming_step(False, force)])


def set_mode(vehicle: VehicleView, name: str) -> Order:
    name, flight = name.strip().upper(), vehicle.flight
    if order := vehicle.service(Companion).set_mode(name):
        return order
    if name not in flight.modes():
        raise MavdeckError(f"{flight.label} has no mode '{name}'")
    kind = {"LAND": OrderKind.LAND, "TAKEOFF": OrderKind.TAKEOFF}.get(name, OrderKind.MOVE)
    return Order(kind, [flight.firmware.mode_step(vehicle, name)])


def hold(vehicle: VehicleView) -> Order:
    """An agent that is flying would let go for an order that the autopilot then refuses."""
    firmware, companion = vehicle.flight.firmware, vehicle.service(Companion)
    if companion.has_control and not firmware.can_hold(vehicle):
        return companion.hold()
    return Order(OrderKind.MOVE, firmware.hold(vehicle))


def land(vehicle: VehicleView) -> Order:
    return Order(OrderKind.LAND, [vehicle.flight.firmware.land(vehicle)])


def takeoff(vehicle: VehicleView, height_m: float) -> Order:
    if not 0 < height_m < _MAX_DISTANCE_M:
        raise MavdeckError(f"{height_m} m is not a height to climb to")
    firmware = _flown(vehicle)

    def steps() -> list[OrderStep]:
        if not firmware.keeps_limits:
            if is_landed(vehicle) is False:  # PX4 would climb by that much again
                raise MavdeckError("the vehicle is already flying")
            floor_down_m(vehicle)
        return firmware.takeoff(vehicle, height_m)

    return Order(OrderKind.TAKEOFF, once_fresh(vehicle, firmware.state_messages, steps))


def go_to(
    vehicle: VehicleView, north_m: float, east_m: float, down_m: float | None, yaw_rad: float | None
) -> Order:
    if not all(abs(v or 0.0) < _MAX_DISTANCE_M for v in (north_m, east_m, down_m, yaw_rad)):
        raise MavdeckError("that is not a usable position")
    firmware, limits = _flown(vehicle), vehicle.limits
    goal_m = (north_m, east_m, math.nan if down_m is None else down_m)
    leg = Leg(goal_m, yaw_rad, limits.speed_mps, limits.climb_mps)
    limits.check_reach(vehicle, goal_m)
    if order := vehicle.service(Companion).go_to(goal_m, yaw_rad):
        return order
    if firmware.keeps_limits:
        return Order(OrderKind.MOVE, firmware.go_to(vehicle, leg))

    def steps() -> list[OrderStep]:
        _require_flying(vehicle)
        goal_m = (north_m, east_m, local_position(vehicle)[2] if down_m is None else down_m)
        limits.check_height(vehicle, goal_m[2])
        limits.check_reach(vehicle, goal_m)
        return firmware.go_to(vehicle, leg._replace(goal_ned_m=goal_m))

    return Order(OrderKind.MOVE, once_fresh(vehicle, firmware.state_messages, steps))


def follow_goals(vehicle: VehicleView) -> Order:
    """Readies an autopilot for the goals that the sticks move."""
    firmware = vehicle.flight.firmware

    def steps() -> list[OrderStep]:
        _require_flying(vehicle)
        floor_down_m(vehicle)
        return firmware.follow_goals(vehicle, vehicle.limits.speed_mps)

    return Order(OrderKind.MOVE, once_fresh(vehicle, (*firmware.state_messages, "ATTITUDE"), steps))


def fly_mission(vehicle: VehicleView, from_start: bool, sets_its_speed: bool) -> Order:
    firmware = vehicle.flight.firmware
    if vehicle.ambiguity:
        raise MavdeckError(vehicle.ambiguity)
    if not firmware.keeps_limits and vehicle.latest("LOCAL_POSITION_NED", FRESH_S):
        floor_down_m(vehicle)
    if from_start:
        steps = firmware.start_mission(vehicle)
    else:
        steps = set_mode(vehicle, firmware.mission_mode).steps
    slowing = [] if sets_its_speed else firmware.mission_speed(vehicle, vehicle.limits.speed_mps)
    return Order(OrderKind.MOVE, [*steps, *slowing])


def any_command(vehicle: VehicleView, command: int, params: Sequence[float]) -> Order:
    """Commands that arm, move or land the vehicle obey the same rules as the named orders."""
    if not 0 <= command <= 0xFFFF or len(params) > 7 or any(abs(p) > _MAX_FLOAT32 for p in params):
        raise MavdeckError("a command has a number up to 65535 and up to seven 32-bit parameters")
    flight, firmware = vehicle.flight, vehicle.flight.firmware
    first, second, third = (*params, 0, 0, 0)[:3]
    step = like = long_step(command, *params)
    kind = OrderKind.MOVE if command in _MOVING_COMMANDS else OrderKind.OTHER
    if command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
        kind = OrderKind.ARM if first else OrderKind.STOP if second == FORCE else OrderKind.DISARM
        like = firmware.arming_step(first != 0)
    elif command == mav.MAV_CMD_NAV_LAND:
        kind, like = OrderKind.LAND, firmware.land(vehicle)
    elif command == mav.MAV_CMD_NAV_TAKEOFF:
        kind = OrderKind.TAKEOFF
    elif command == mav.MAV_CMD_DO_SET_MODE and second >= 0 and third >= 0:
        mode = firmware.mode_asked(int(second), int(third), flight.vehicle_type)
        if mode in firmware.modes(flight.vehicle_type):
            like = firmware.mode_step(vehicle, mode)
    return Order(kind, [like._replace(fields=step.fields)])


def _flown(vehicle: VehicleView) -> Firmware:
    if vehicle.flight.firmware.hold_mode is None:
        raise MavdeckError(NOT_FLOWN)
    return vehicle.flight.firmware


def _require_flying(vehicle: VehicleView) -> None:
    """On the ground ArduCopter would take a goal and stay, and PX4 would take off for it."""
    if is_landed(vehicle) or not vehicle.service(Commands).armed:
        raise MavdeckError("the vehicle is not flying")
