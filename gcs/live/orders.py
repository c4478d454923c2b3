"""What an operator can order, as the steps that the vehicle's firmware needs for it.

Each function raises `MavdeckError` with the reason if this vehicle cannot be given the order.
"""

from collections.abc import Sequence

from gcs.firmware.generic import NOT_FLOWN
from gcs.firmware.steps import is_armed, long_step
from gcs.live.companion import Companion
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


def arming(armed: bool, force: bool = False) -> Order:
    step = long_step(
        mav.MAV_CMD_COMPONENT_ARM_DISARM,
        armed,
        FORCE if force else 0,
        is_done=lambda m: m.name == "HEARTBEAT" and is_armed(m) == armed,
    )
    return Order(OrderKind.ARM if armed else OrderKind.STOP if force else OrderKind.DISARM, [step])


def set_mode(vehicle: VehicleView, name: str) -> Order:
    name, flight = name.strip().upper(), vehicle.flight
    if order := vehicle.service(Companion).set_mode(name):
        return order
    if name not in flight.modes():
        raise MavdeckError(f"{flight.label} has no mode '{name}'")
    kind = {"LAND": OrderKind.LAND, "TAKEOFF": OrderKind.TAKEOFF}.get(name, OrderKind.MOVE)
    return Order(kind, [flight.firmware.mode_step(vehicle, name)])


def hold(vehicle: VehicleView) -> Order:
    if (mode := vehicle.flight.firmware.hold_mode) is None:
        raise MavdeckError(NOT_FLOWN)
    return set_mode(vehicle, mode)


def land(vehicle: VehicleView) -> Order:
    return Order(OrderKind.LAND, [vehicle.flight.firmware.land(vehicle)])


def takeoff(vehicle: VehicleView, height_m: float) -> Order:
    if not 0 < height_m < _MAX_DISTANCE_M:
        raise MavdeckError(f"{height_m} m is not a height to climb to")
    return Order(OrderKind.TAKEOFF, vehicle.flight.firmware.takeoff(vehicle, height_m))


def go_to(vehicle: VehicleView, target_ned_m: Sequence[float], yaw_rad: float | None) -> Order:
    if not all(abs(value) < _MAX_DISTANCE_M for value in (*target_ned_m, yaw_rad or 0.0)):
        raise MavdeckError("that is not a usable position")
    if order := vehicle.service(Companion).go_to(target_ned_m, yaw_rad):
        return order
    return Order(OrderKind.MOVE, vehicle.flight.firmware.go_to(vehicle, target_ned_m, yaw_rad))


def any_command(command: int, params: Sequence[float]) -> Order:
    """Commands that arm, move or land the vehicle obey the same rules as the named orders."""
    if not 0 <= command <= 0xFFFF or len(params) > 7 or any(abs(p) > _MAX_FLOAT32 for p in params):
        raise MavdeckError("a command has a number up to 65535 and up to seven 32-bit parameters")
    step = long_step(command, *params)
    if command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
        wanted, force = (*params, 0, 0)[:2]
        named = arming(wanted != 0, force == FORCE)
        return Order(named.kind, [step._replace(is_done=named.steps[0].is_done)])
    kinds = {mav.MAV_CMD_NAV_LAND: OrderKind.LAND, mav.MAV_CMD_NAV_TAKEOFF: OrderKind.TAKEOFF}
    other = OrderKind.MOVE if command in _MOVING_COMMANDS else OrderKind.OTHER
    return Order(kinds.get(command, other), [step])
