"""PX4 1.14 or later, on a multicopter."""

from onboard.hardware.bridges.autopilot import AutopilotBridge
from onboard.hardware.bridges.preflight import Preflight, Rule, has_bits, one_of
from onboard.protocol.dialect import mav
from onboard.protocol.modes import Autopilot

_LANDS = "returning home would climb into the ceiling"
_NO_COMPASS = 5


class Px4(AutopilotBridge):
    family = Autopilot.PX4
    guided_mode = "OFFBOARD"
    imu_message = "HIGHRES_IMU"
    health_message = "ESTIMATOR_STATUS"
    stream_first_s = 1.1

    def rules(self) -> list[Rule]:
        rules = [
            Rule("COM_OF_LOSS_T", lambda s: s <= 1, "0.5",
                 "an old velocity must lapse if the agent dies", is_vital=True),
            Rule("COM_OBL_RC_ACT", one_of(0, 1, 4, 5), "0 (position) or 4 (land)",
                 "this is what follows when the agent lets go", is_vital=True),
            Rule("COM_RC_OVERRIDE", has_bits(0b10), "3", "to let the sticks end OFFBOARD"),
            Rule("NAV_DLL_ACT", one_of(3), "3 (land)", "to land if the station is lost"),
            Rule("NAV_RCL_ACT", one_of(1, 3), "3 (land)", _LANDS),
            Rule("COM_LOW_BAT_ACT", one_of(2), "2 (land)", "to land on a low battery"),
            Rule("MIS_TAKEOFF_ALT", lambda m: m <= 1.5, "1", "a take-off may climb this far"),
        ]  # fmt: skip
        if self.options.position_from == "agent":
            rules += [
                Rule("EKF2_EV_CTRL", has_bits(0b1011), "15, and reboot",
                     "to take position, height and heading from the agent"),
                Rule("EKF2_HGT_REF", one_of(2, 3), "3, and reboot", "a barometer wanders indoors"),
                Rule("EKF2_EV_DELAY", lambda ms: ms <= 20, "0", "the odometry bears its own time"),
            ]  # fmt: skip
            if self.options.origin:
                why = "take-off, hold and go-to need the agent's north to be PX4's"
                rules.append(
                    Rule("EKF2_MAG_TYPE", one_of(_NO_COMPASS), "5 (none), and reboot", why)
                )
        if self.options.obstacles:
            rules.append(Rule("CP_DIST", lambda m: m > 0, "1", "to use the scans in POSCTL"))
        return rules

    def odometry_frame(self, preflight: Preflight) -> int | None:
        """On LOCAL_FRD, PX4 takes its heading for unknown, and so has no global position.

        LOCAL_NED gives it one, but is safe only where no compass says that north is elsewhere.
        PX4 settles which it is at the first message.
        """
        if preflight.value("EKF2_MAG_TYPE") == _NO_COMPASS:
            return int(mav.MAV_FRAME_LOCAL_NED)
        is_known = preflight.is_complete or not self.options.origin
        return super().odometry_frame(preflight) if is_known else None
