"""PX4 on a multicopter."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from gcs.firmware.generic import (
    FRESH_S,
    NO_GLOBAL_POSITION,
    Firmware,
    LiveState,
    is_landed,
    lifting_off,
    on_globe,
    once_fresh,
)
from gcs.firmware.px4_missions import as_meant, flyable
from gcs.firmware.steps import Leg, OrderStep, is_armed, long_step, reposition_step, speed_step
from onboard.common.errors import MavdeckError
from onboard.geometry.globe import EARTH_RADIUS_M, Origin
from onboard.geometry.rotations import wrap_angle
from onboard.protocol import missions
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import Item
from onboard.protocol.modes import Autopilot

_PLACELESS = (missions.RETURN, missions.JUMP, missions.SPEED, missions.DELAY)
_ACTUATOR_TEST = 310  # a MAV_CMD that pymavlink's dialect lacks
_ARMABLE = frozenset(("LOITER", "MANUAL", "ALTCTL", "POSCTL", "ACRO", "STABILIZED"))
_CLIMBS_AS_TOLD = 0x01_10_00_00  # from version 1.16
_UNKNOWN_HEADING = 0xFFFF


class Px4Firmware(Firmware):
    """Its orders name places on the globe and heights above the sea, also indoors."""

    autopilot = Autopilot.PX4
    manual_mode = "LOITER"  # any stick message would arm its failsafe for the loss of sticks
    goal_lead_s = (1.5, 1.0)
    state_messages = (*Firmware.state_messages, "GLOBAL_POSITION_INT")
    takeoff_is_above_sea = True
    mission_mode = "MISSION"
    fence_note = "the fence needs GF_ACTION, and its height is GF_MAX_VER_DIST"
    rejections = ("Mission rejected", "Geofence violation", "Geofence requires")
    fence_rejections = ("Geofence invalid",)  # without its home, or without the vehicle
    needs_places = True
    origin_shifts_height = True
    has_known_encoding = True
    needs_origin = True
    estimator_message = "ESTIMATOR_STATUS"
    estimator_ratios = {
        "vel_ratio": "source of velocity",
        "pos_horiz_ratio": "source of position",
        "pos_vert_ratio": "source of height",
        "mag_ratio": "source of heading",
    }
    motor_order = "Motors have the numbers of the airframe's geometry."
    has_component_metadata = True
    log_suffix = ".ulg"
    logs_are_unordered = True
    is_silent_without_logs = True

    def motor_count(self, parameters: Mapping[str, float]) -> int:
        count = parameters.get("CA_ROTOR_COUNT", 0)
        return int(count) if count in range(1, 13) else super().motor_count(parameters)

    def motor_test(self, motor: int, throttle_fraction: float, seconds: float) -> OrderStep:
        value = throttle_fraction if seconds else math.nan  # 0 would be the least speed
        return long_step(_ACTUATOR_TEST, value, seconds, 0, 0, motor)

    def mode_to_arm_in(self, mode: str, parameters: Mapping[str, float]) -> str | None:
        """It will not arm in LAND or RTL, and in MISSION or TAKEOFF it would leap up at once.

        A program that streams setpoints may arm in OFFBOARD, but then it does that itself.
        """
        return None if mode in _ARMABLE else "LOITER"

    def hold(self, vehicle: LiveState) -> list[OrderStep]:
        """It flies to a goal in LOITER, so asking for that mode would not stop it."""
        heartbeat = vehicle.latest("HEARTBEAT")
        if is_landed(vehicle) or not (heartbeat and is_armed(heartbeat)):
            return super().hold(vehicle)
        change_mode = mav.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE
        pause = long_step(mav.MAV_CMD_DO_REPOSITION, -1, change_mode, 0, *[math.nan] * 4)
        step = self._entering(vehicle, "LOITER", pause)
        return [step._replace(needs_ack=True, stray_result=mav.MAV_RESULT_UNSUPPORTED)]

    def can_hold(self, vehicle: LiveState) -> bool:
        return vehicle.latest("GLOBAL_POSITION_INT", FRESH_S) is not None

    def land(self, vehicle: LiveState) -> OrderStep:
        here = [math.nan] * 4  # 0 would be a place
        return self._entering(vehicle, "LAND", long_step(mav.MAV_CMD_NAV_LAND, 0, 0, 0, *here))

    def takeoff(self, vehicle: LiveState, height_m: float) -> list[OrderStep]:
        """Its own take-off ends NAV_MC_ALT_RAD short, which is 0.8 m; so a goal follows it."""
        least_m = vehicle.flight.parameters.get("MIS_TAKEOFF_ALT", 0.0)
        here = _global_position(vehicle)
        above_sea_m = here["alt"] / 1000 + height_m
        start = long_step(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, *[math.nan] * 3, above_sea_m)
        place = {"x": here["lat"], "y": here["lon"], "z": above_sea_m}
        steps = [lifting_off(start), _reposition(place, _heading_rad(here), -1)]

        def unless_it_climbs_higher() -> list[OrderStep]:
            version = vehicle.latest("AUTOPILOT_VERSION")
            if version is None or version["flight_sw_version"] < _CLIMBS_AS_TOLD:
                raise MavdeckError(f"PX4 may climb to {least_m:g} m: lower MIS_TAKEOFF_ALT first")
            return steps

        if least_m <= height_m + 0.1:
            return steps
        unknown = [] if vehicle.latest("AUTOPILOT_VERSION") else ["AUTOPILOT_VERSION"]
        return once_fresh(vehicle, unknown, unless_it_climbs_higher)

    def go_to(self, vehicle: LiveState, leg: Leg) -> list[OrderStep]:
        """Without a heading it would turn toward the goal."""
        yaw_rad = _heading_rad(_global_position(vehicle)) if leg.yaw_rad is None else leg.yaw_rad
        return [_reposition(_on_the_globe(vehicle, leg.goal_ned_m), yaw_rad, leg.speed_mps)]

    def follow_goals(self, vehicle: LiveState, speed_mps: float) -> list[OrderStep]:
        return self.hold(vehicle)

    def move_goal(self, vehicle: LiveState, leg: Leg) -> OrderStep:
        """Without the flag to change mode, 1.16 answers "unsupported", and obeys in LOITER."""
        (step,) = self.go_to(vehicle, leg)
        return OrderStep(step.name, step.fields | {"param2": 0})

    def start_mission(self, vehicle: LiveState) -> list[OrderStep]:
        step = self._entering(vehicle, "MISSION", long_step(mav.MAV_CMD_MISSION_START))
        return [step._replace(needs_ack=True)]

    def mission_speed(self, vehicle: LiveState, speed_mps: float) -> list[OrderStep]:
        own_mps = vehicle.flight.parameters.get("MPC_XY_CRUISE", math.inf)
        return [] if own_mps <= speed_mps else [speed_step(mav.SPEED_TYPE_GROUNDSPEED, speed_mps)]

    def spell_item(self, item: Item, origin: Origin | None) -> Item:
        """It refuses a frame on an item that has no place."""
        item = on_globe(item, origin)
        return item._replace(frame=missions.NO_PLACE) if item.command in _PLACELESS else item

    def spell_items(
        self, items: Sequence[Item], origin: Origin | None, here: Origin | None
    ) -> list[Item]:
        return flyable(super().spell_items(items, origin, here), here)

    def read_item(self, item: Item) -> Item:
        return as_meant(item)

    def keeps_to_fence(self, vehicle: LiveState) -> bool:
        return True  # whatever GF_ACTION is

    def return_height(self, parameters: Mapping[str, float]) -> tuple[str, float] | None:
        name = "RTL_RETURN_ALT"
        return (name, parameters[name]) if name in parameters else None


def _reposition(place: dict[str, Any], yaw_rad: float | None, speed_mps: float) -> OrderStep:
    """It accepts a goal outside its fence too, and then drops it."""

    def is_taken(m: Message) -> bool:
        if m.name != "POSITION_TARGET_GLOBAL_INT":
            return False
        apart = max(abs(m["lat_int"] - place["x"]), abs(m["lon_int"] - place["y"]))
        return apart <= 1 and abs(m["alt"] - place["z"]) < 0.01

    step = reposition_step((0, 0, 0), yaw_rad)
    return step._replace(
        fields=step.fields | place | {"frame": mav.MAV_FRAME_GLOBAL, "param1": speed_mps},
        is_done=is_taken,
        shown_in="POSITION_TARGET_GLOBAL_INT",
        needs_ack=True,
        dropped="the vehicle drops the goal; does it lie outside a fence?",
        stray_result=mav.MAV_RESULT_UNSUPPORTED,
    )


def _heading_rad(position: Message) -> float | None:
    is_known = position["hdg"] != _UNKNOWN_HEADING
    return wrap_angle(math.radians(position["hdg"] / 100)) if is_known else None


def _global_position(vehicle: LiveState) -> Message:
    position = vehicle.latest("GLOBAL_POSITION_INT", FRESH_S)
    if position is None or position["lat"] == position["lon"] == 0:
        raise MavdeckError(NO_GLOBAL_POSITION)
    return position


def _on_the_globe(vehicle: LiveState, target_ned_m: Sequence[float]) -> dict[str, Any]:
    """PX4 takes only global targets, so find one from where it is in both frames."""
    here, local = _global_position(vehicle), vehicle.latest("LOCAL_POSITION_NED", FRESH_S)
    if local is None:
        raise MavdeckError("the vehicle reports no local position")
    apart_s = (here["time_boot_ms"] - local["time_boot_ms"]) / 1000
    if abs(apart_s) > FRESH_S:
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
        "x": round(latitude),
        "y": round(longitude),
        "z": here["alt"] / 1000 - down_m,
    }
