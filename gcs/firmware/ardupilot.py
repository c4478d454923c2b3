"""ArduPilot: ArduCopter, which Mavdeck flies, and its other vehicles, which it only watches."""

import math
from collections.abc import Mapping, Sequence

from gcs.firmware.generic import (
    FRESH_S,
    Firmware,
    LiveState,
    is_landed,
    lifting_off,
    local_position,
    on_globe,
)
from gcs.firmware.steps import Leg, OrderStep, is_armed, long_step, speed_step
from onboard.common.errors import MavdeckError
from onboard.geometry.box import Box
from onboard.geometry.globe import Origin
from onboard.protocol import missions
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import Item
from onboard.protocol.modes import Autopilot

_POSITION_AND_TURN, _POSITION_AND_YAW = 0b0101_1111_1000, 0b1001_1111_1000
_VELOCITY_AND_TURN = 0b0101_1100_0111
_SAME_M = 0.002
_STILL_MPS, _FAST_MPS = 0.1, 2.0
_UNARMABLE = frozenset(
    (
        "AUTO",
        "AUTO_RTL",
        "AUTOTUNE",
        "BRAKE",
        "CIRCLE",
        "FLIP",
        "FOLLOW",
        "LAND",
        "RTL",
        "SMART_RTL",
    )
)
_GUIDED_BY_WAYPOINTS = 1 << 6  # of GUID_OPTIONS


class ArduPilotFirmware(Firmware):
    """What all of ArduPilot's vehicles share."""

    autopilot = Autopilot.ARDUPILOT
    has_home_item = True
    has_known_encoding = True
    parameter_file = "@PARAM/param.pck"
    lists_undisturbed = True
    stream_groups = {  # old versions set rates only by group
        "ATTITUDE": mav.MAV_DATA_STREAM_EXTRA1,
        "PID_TUNING": mav.MAV_DATA_STREAM_EXTRA1,
        "LOCAL_POSITION_NED": mav.MAV_DATA_STREAM_POSITION,
        "SYS_STATUS": mav.MAV_DATA_STREAM_EXTENDED_STATUS,
        "VFR_HUD": mav.MAV_DATA_STREAM_EXTRA2,
        "BATTERY_STATUS": mav.MAV_DATA_STREAM_EXTRA3,
        "RAW_IMU": mav.MAV_DATA_STREAM_RAW_SENSORS,
        "RC_CHANNELS": mav.MAV_DATA_STREAM_RC_CHANNELS,
        "SERVO_OUTPUT_RAW": mav.MAV_DATA_STREAM_RC_CHANNELS,
    }

    def spell_item(self, item: Item, origin: Origin | None) -> Item:
        """It refuses NaN, and takes 0 for "not given"."""
        item = on_globe(item, origin)
        values = (*item.params, item.x, item.y, item.z)
        *params, x, y, z = (0.0 if math.isnan(value) else value for value in values)
        return item._replace(params=tuple(params), x=x, y=y, z=z)


class ArduCopterFirmware(ArduPilotFirmware):
    """It takes off and goes to places in GUIDED, in its local frame."""

    autopilot = Autopilot.ARDUCOPTER
    manual_mode = "GUIDED"
    goal_lead_s = (0.7, 0.15)
    fence_note = "the fence needs FENCE_ENABLE, and its height is FENCE_ALT_MAX"
    needs_origin = True
    estimator_message = "EKF_STATUS_REPORT"
    estimator_ratios = {
        "velocity_variance": "source of velocity",
        "pos_horiz_variance": "source of position",
        "pos_vert_variance": "source of height",
        "compass_variance": "source of heading",
    }
    motor_order = "Motors count clockwise from the nose, seen from above, whatever their outputs."

    def motor_count(self, parameters: Mapping[str, float]) -> int:
        by_class: dict[float, int] = {1: 4, 2: 6, 3: 8, 4: 8, 5: 6, 7: 4, 14: 10}
        return by_class.get(parameters.get("FRAME_CLASS", 0), super().motor_count(parameters))

    def motor_test(self, motor: int, throttle_fraction: float, seconds: float) -> OrderStep:
        """It says that it is armed while this lasts."""
        throttle = (mav.MOTOR_TEST_THROTTLE_PERCENT, 100 * throttle_fraction)
        return long_step(mav.MAV_CMD_DO_MOTOR_TEST, motor, *throttle, seconds, 1)

    def mode_to_arm_in(self, mode: str, parameters: Mapping[str, float]) -> str | None:
        arms_in_auto = parameters.get("AUTO_OPTIONS", 0) % 2 == 1
        return "GUIDED" if mode in _UNARMABLE and not (mode == "AUTO" and arms_in_auto) else None

    def hold(self, vehicle: LiveState) -> list[OrderStep]:
        """From 0.5 m/s BRAKE takes 0.8 m, also downward, and GUIDED half: so that comes first."""
        brake, guided = super().hold(vehicle), self.mode_step(vehicle, "GUIDED")
        before, local = vehicle.latest("HEARTBEAT"), vehicle.latest("LOCAL_POSITION_NED", 1.0)
        if not (before and is_armed(before) and local and _speed_mps(local) < _FAST_MPS):
            return brake
        is_guided = self.mode_name(before["custom_mode"]) == "GUIDED"
        if is_landed(vehicle) or not (is_guided or _speed_mps(local) > _STILL_MPS):
            return brake

        def unless_overruled() -> list[OrderStep]:
            mode = (vehicle.latest("HEARTBEAT") or before)["custom_mode"]
            if mode != before["custom_mode"] and self.mode_name(mode) not in ("GUIDED", "BRAKE"):
                raise MavdeckError(f"the vehicle changed to {self.mode_name(mode)}")
            return brake

        stop = OrderStep(
            "SET_POSITION_TARGET_LOCAL_NED",
            {"coordinate_frame": mav.MAV_FRAME_LOCAL_NED, "type_mask": _VELOCITY_AND_TURN},
            lambda m: m.name == "LOCAL_POSITION_NED" and _speed_mps(m) < _STILL_MPS,
            at_most_s=1.5,
            then=unless_overruled,
        )
        return [stop] if is_guided else [guided._replace(at_most_s=0.9), stop]

    def takeoff(self, vehicle: LiveState, height_m: float) -> list[OrderStep]:
        step = long_step(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, height_m)
        return [self.mode_step(vehicle, "GUIDED"), lifting_off(step)]

    def go_to(self, vehicle: LiveState, leg: Leg) -> list[OrderStep]:
        """It keeps one vertical speed at a time: setting the other brings back the default."""
        rise_m = local_position(vehicle)[2] - leg.goal_ned_m[2]
        way = mav.SPEED_TYPE_CLIMB_SPEED if rise_m > 0 else mav.SPEED_TYPE_DESCENT_SPEED
        vertical = [speed_step(way, leg.climb_mps)] if abs(rise_m) > leg.climb_mps else []
        goal = _setpoint(vehicle, leg.goal_ned_m, leg.yaw_rad)
        return [*self.follow_goals(vehicle, leg.speed_mps), *vertical, goal]

    def follow_goals(self, vehicle: LiveState, speed_mps: float) -> list[OrderStep]:
        """Its first goal in GUIDED brings back WPNAV_SPEED, so that goal is where it is."""
        if vehicle.flight.parameters.get("GUID_OPTIONS", 0) // _GUIDED_BY_WAYPOINTS % 2 == 1:
            raise MavdeckError("it would not report its goal: clear bit 6 of GUID_OPTIONS")

        def stop() -> list[OrderStep]:
            return [_setpoint(vehicle, local_position(vehicle), None)]

        mode = self.mode_step(vehicle, "GUIDED")
        return [mode._replace(then=stop), speed_step(mav.SPEED_TYPE_GROUNDSPEED, speed_mps)]

    def move_goal(self, vehicle: LiveState, leg: Leg) -> OrderStep:
        return _setpoint(vehicle, leg.goal_ned_m, leg.yaw_rad)

    def start_mission(self, vehicle: LiveState) -> list[OrderStep]:
        """MISSION_START alone would go on from where the mission was left."""
        rewind = long_step(mav.MAV_CMD_DO_SET_MISSION_CURRENT, 1, 1)
        return [rewind, self._entering(vehicle, "AUTO", long_step(mav.MAV_CMD_MISSION_START))]

    def keeps_to_fence(self, vehicle: LiveState) -> bool:
        return _is_fenced(vehicle)

    def return_height(self, parameters: Mapping[str, float]) -> tuple[str, float] | None:
        return ("RTL_ALT", parameters["RTL_ALT"] / 100) if "RTL_ALT" in parameters else None

    def check_item(
        self,
        item: Item,
        count: int,
        origin: Origin | None,
        fence: Box | None,
        parameters: Mapping[str, float],
    ) -> None:
        has_ceiling = parameters.get("FENCE_ENABLE") and parameters.get("FENCE_TYPE", 0) % 2 == 1
        if has_ceiling and origin and item.command in missions.PLACED:
            highest_m = parameters.get("FENCE_ALT_MAX", math.inf)
            if item.command != missions.LAND and (item.place(origin)[2] or 0.0) > highest_m:
                raise MavdeckError(f"it is above FENCE_ALT_MAX, {highest_m:g} m")

    def mission_speed(self, vehicle: LiveState, speed_mps: float) -> list[OrderStep]:
        own_mps = vehicle.flight.parameters.get("WPNAV_SPEED", math.inf) / 100
        return [] if own_mps <= speed_mps else [speed_step(mav.SPEED_TYPE_GROUNDSPEED, speed_mps)]


def _speed_mps(local: Message) -> float:
    return math.hypot(local["vx"], local["vy"], local["vz"])


def _is_fenced(vehicle: LiveState) -> bool:
    if status := vehicle.latest("SYS_STATUS", FRESH_S):
        return bool(status["onboard_control_sensors_enabled"] & mav.MAV_SYS_STATUS_GEOFENCE)
    return bool(vehicle.flight.parameters.get("FENCE_ENABLE", True))


def _setpoint(vehicle: LiveState, goal_ned_m: Sequence[float], yaw_rad: float | None) -> OrderStep:
    """It is neither acknowledged nor refused, but the vehicle reports the goal it has taken."""

    def is_taken(m: Message) -> bool:
        is_goal = m.name == "POSITION_TARGET_LOCAL_NED" and not m["type_mask"] & 0b111
        return is_goal and math.dist([m[axis] for axis in "xyz"], goal_ned_m) < _SAME_M

    fields = {
        "coordinate_frame": mav.MAV_FRAME_LOCAL_NED,
        "type_mask": _POSITION_AND_TURN if yaw_rad is None else _POSITION_AND_YAW,
        "yaw": yaw_rad or 0.0,
        **dict(zip("xyz", goal_ned_m, strict=True)),
    }
    dropped = "the vehicle drops the goal" + ", as it does outside its fence" * _is_fenced(vehicle)
    return OrderStep(
        "SET_POSITION_TARGET_LOCAL_NED",
        fields,
        is_taken,
        "POSITION_TARGET_LOCAL_NED",
        dropped=dropped,
    )
