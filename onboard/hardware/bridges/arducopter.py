"""ArduCopter 4.3 or later."""

import math

from onboard.hardware.bridges.autopilot import AutopilotBridge
from onboard.hardware.bridges.preflight import Preflight
from onboard.protocol.modes import Autopilot

_GYRO_FILTER, _USUAL_CUTOFF_HZ = "INS_GYRO_FILTER", 20.0


class ArduCopter(AutopilotBridge):
    family = Autopilot.ARDUCOPTER
    guided_mode = "GUIDED"
    imu_message = "RAW_IMU"
    health_message = "EKF_STATUS_REPORT"
    heartbeat_hz = 10.0
    slows_streams = True
    sends_instead = {"OPTICAL_FLOW_RAD": "OPTICAL_FLOW"}
    also_reads = (_GYRO_FILTER,)

    def imu_delay_s(self, preflight: Preflight) -> float:
        """RAW_IMU has passed a second-order Butterworth filter, which its stamp does not show."""
        cutoff_hz = preflight.value(_GYRO_FILTER)
        cutoff_hz = _USUAL_CUTOFF_HZ if cutoff_hz is None else cutoff_hz
        return math.sqrt(2) / (math.tau * cutoff_hz) if cutoff_hz >= 5 else 0.0
