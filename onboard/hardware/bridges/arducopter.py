"""ArduCopter 4.3 or later."""

from onboard.hardware.bridges.autopilot import AutopilotBridge
from onboard.hardware.bridges.preflight import Rule, one_of
from onboard.protocol.modes import Autopilot

_EXTERNAL = one_of(6)
_LANDS = "returning home would climb into the ceiling"


class ArduCopter(AutopilotBridge):
    family = Autopilot.ARDUCOPTER
    guided_mode = "GUIDED"
    imu_message = "RAW_IMU"
    health_message = "EKF_STATUS_REPORT"
    heartbeat_hz = 10.0

    def rules(self) -> list[Rule]:
        rules = [
            Rule("GUID_TIMEOUT", lambda s: s <= 1, "0.5",
                 "an old velocity must lapse if the agent dies", is_vital=True),
            Rule("FS_GCS_ENABLE", one_of(5, 7), "5 (land)", "to land if the station is lost"),
            Rule("FS_THR_ENABLE", one_of(3, 7), "3 (land)", _LANDS),
            Rule("BATT_FS_LOW_ACT", one_of(1), "1 (land)", "to land on a low battery"),
            Rule("FS_EKF_ACTION", one_of(1, 2, 3), "1 (land)", "to act when position is lost"),
        ]  # fmt: skip
        if self.options.position_from == "agent":
            rules += [
                Rule("VISO_TYPE", one_of(1), "1, and reboot", "to take the agent's odometry"),
                Rule("EK3_SRC1_POSXY", _EXTERNAL, "6", "to take position from the agent"),
                Rule("EK3_SRC1_VELXY", one_of(0, 5, 6), "6", "there is no GPS velocity"),
                Rule("EK3_SRC1_POSZ", one_of(2, 6), "6", "a barometer wanders indoors"),
                Rule("EK3_SRC1_VELZ", one_of(0, 6), "6", "there is no GPS velocity"),
                Rule("EK3_SRC1_YAW", _EXTERNAL, "6", "the agent's north is not the compass's"),
            ]  # fmt: skip
        if self.options.obstacles:
            rules += [
                Rule("PRX1_TYPE", one_of(2), "2, and reboot", "to take the agent's scans"),
                Rule("AVOID_MARGIN", lambda m: m <= 1, "1 or less", "it also limits GUIDED"),
            ]
        return rules
