"""PX4 on a multicopter."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from gcs.firmware.generic import FRESH_S, Firmware, LiveState, on_globe, require_landed
from gcs.firmware.steps import OrderStep, long_step, reposition_step
from onboard.common.errors import MavdeckError
from onboard.geometry.globe import EARTH_RADIUS_M, Origin
from onboard.protocol import missions
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import Item
from onboard.protocol.modes import Autopilot

_PLACELESS = (missions.RETURN, missions.JUMP, missions.SPEED, missions.DELAY)
_ACTUATOR_TEST = 310  # a MAV_CMD that pymavlink's dialect lacks


class Px4Firmware(Firmware):
    """Its orders name places on the globe and heights above the sea, also indoors."""

    autopilot = Autopilot.PX4
    manual_mode = "POSCTL"
    takeoff_is_above_sea = True
    mission_mode = "MISSION"
    fence_note = "the fence needs GF_ACTION, and its height is GF_MAX_VER_DIST"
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
    logs_are_unordered = True
    is_silent_without_logs = True

    def motor_count(self, parameters: Mapping[str, float]) -> int:
        count = parameters.get("CA_ROTOR_COUNT", 0)
        return int(count) if count in range(1, 13) else super().motor_count(parameters)

    def motor_test(self, motor: int, throttle_fraction: float, seconds: float) -> OrderStep:
        value = throttle_fraction if seconds else math.nan  # 0 would be the least speed
        return long_step(_ACTUATOR_TEST, value, seconds, 0, 0, motor)

    def land(self, vehicle: LiveState) -> OrderStep:
        here = [math.nan] * 4  # 0 would be a place
        is_done = self._in_mode(vehicle, "LAND")
        return long_step(mav.MAV_CMD_NAV_LAND, 0, 0, 0, *here, is_done=is_done)

    def takeoff(self, vehicle: LiveState, height_m: float) -> list[OrderStep]:
        require_landed(vehicle)
        # Older PX4 climbs at least this far, which by default is 2.5 m: to a room's ceiling.
        if (least_m := vehicle.flight.parameters.get("MIS_TAKEOFF_ALT", 0.0)) > height_m + 0.1:
            raise MavdeckError(f"PX4 may climb to {least_m:g} m: lower MIS_TAKEOFF_ALT first")
        above_sea_m = _global_position(vehicle)["alt"] / 1000 + height_m
        params = [0, 0, 0, math.nan, math.nan, math.nan, above_sea_m]
        return [long_step(mav.MAV_CMD_NAV_TAKEOFF, *params, is_done=self._enters_takeoff(vehicle))]

    def go_to(
        self, vehicle: LiveState, target_ned_m: Sequence[float], yaw_rad: float | None
    ) -> list[OrderStep]:
        step = reposition_step(target_ned_m, yaw_rad)
        step.fields.update(_on_the_globe(vehicle, target_ned_m))
        return [step]

    def spell_item(self, item: Item, origin: Origin | None) -> Item:
        """It refuses a frame on an item that has no place."""
        item = on_globe(item, origin)
        return item._replace(frame=missions.NO_PLACE) if item.command in _PLACELESS else item


def _global_position(vehicle: LiveState) -> Message:
    position = vehicle.latest("GLOBAL_POSITION_INT", FRESH_S)
    if position is None or position["lat"] == position["lon"] == 0:
        raise MavdeckError("PX4 needs a global position for this: set the estimator's origin")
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
        "frame": mav.MAV_FRAME_GLOBAL,
        "x": round(latitude),
        "y": round(longitude),
        "z": here["alt"] / 1000 - down_m,
    }
