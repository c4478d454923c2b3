"""PX4 1.14 or later, on a multicopter."""

from onboard.hardware.bridges.autopilot import AutopilotBridge
from onboard.hardware.bridges.preflight import Preflight
from onboard.protocol.dialect import mav
from onboard.protocol.modes import Autopilot

_NO_COMPASS = 5


class Px4(AutopilotBridge):
    family = Autopilot.PX4
    guided_mode = "OFFBOARD"
    imu_message = "HIGHRES_IMU"
    health_message = "ESTIMATOR_STATUS"
    stream_first_s = 1.1
    heights_above_sea = True

    def odometry_frame(self, preflight: Preflight) -> int | None:
        """On LOCAL_FRD, PX4 takes its heading for unknown, and so has no global position.

        LOCAL_NED gives it one, but is safe only where no compass says that north is elsewhere.
        PX4 settles which it is at the first message.
        """
        if preflight.value("EKF2_MAG_TYPE") == _NO_COMPASS:
            return int(mav.MAV_FRAME_LOCAL_NED)
        is_known = preflight.knows("EKF2_MAG_TYPE")
        return super().odometry_frame(preflight) if is_known else None
