"""ArduPilot: ArduCopter, which Mavdeck flies, and its other vehicles, which it only watches."""

import math
from collections.abc import Mapping, Sequence

from gcs.firmware.generic import FRESH_S, Firmware, LiveState, on_globe, require_landed
from gcs.firmware.steps import OrderStep, is_airborne, long_step
from onboard.geometry.globe import Origin
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import Item
from onboard.protocol.modes import Autopilot

_ONLY_POSITION, _POSITION_AND_YAW = 0b1101_1111_1000, 0b1001_1111_1000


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
    manual_mode = "LOITER"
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

    def takeoff(self, vehicle: LiveState, height_m: float) -> list[OrderStep]:
        require_landed(vehicle)
        is_done = is_airborne if vehicle.latest("EXTENDED_SYS_STATE", FRESH_S) else None
        step = long_step(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, height_m, is_done=is_done)
        return [self.mode_step(vehicle, "GUIDED"), step]

    def go_to(
        self, vehicle: LiveState, target_ned_m: Sequence[float], yaw_rad: float | None
    ) -> list[OrderStep]:
        return [self.mode_step(vehicle, "GUIDED"), _setpoint(target_ned_m, yaw_rad)]


def _setpoint(target_ned_m: Sequence[float], yaw_rad: float | None) -> OrderStep:
    """It is not acknowledged, but the vehicle reports the target that it has taken."""

    def is_taken(m: Message) -> bool:
        is_target = m.name == "POSITION_TARGET_LOCAL_NED"
        return is_target and math.dist([m[axis] for axis in "xyz"], target_ned_m) < 0.02

    fields = {
        "coordinate_frame": mav.MAV_FRAME_LOCAL_NED,
        "type_mask": _ONLY_POSITION if yaw_rad is None else _POSITION_AND_YAW,
        "yaw": yaw_rad or 0.0,
        **dict(zip("xyz", target_ned_m, strict=True)),
    }
    return OrderStep("SET_POSITION_TARGET_LOCAL_NED", fields, is_taken)
