"""ArduCopter 4.3 or later."""

from onboard.hardware.bridges.autopilot import AutopilotBridge
from onboard.protocol.modes import Autopilot


class ArduCopter(AutopilotBridge):
    family = Autopilot.ARDUCOPTER
    guided_mode = "GUIDED"
    imu_message = "RAW_IMU"
    health_message = "EKF_STATUS_REPORT"
    heartbeat_hz = 10.0
    slows_streams = True
