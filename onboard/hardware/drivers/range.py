"""A sonar or laser that looks down, from DISTANCE_SENSOR."""

import math

from onboard.common.config import Positive
from onboard.hardware.drivers import DriverConfig
from onboard.hardware.drivers._mavlink import CONTROLLER, MavlinkDriver
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.samples import RangeSample

_INVALID_QUALITY = 1


class RangeConfig(DriverConfig, kw_only=True):
    url: str = CONTROLLER
    stale_s: Positive = 1.0
    offset_m: float = 0.0  # how far below the vehicle's centre it sits


class Range(MavlinkDriver):
    Options = RangeConfig
    messages = ("DISTANCE_SENSOR",)
    asks_hz = {"DISTANCE_SENSOR": 10.0}

    def sample(self, t_s: float, message: Message) -> RangeSample | None:
        if message["orientation"] != mav.MAV_SENSOR_ROTATION_PITCH_270:
            return None
        distance_cm = message["current_distance"]
        if distance_cm >= message["max_distance"]:
            return RangeSample(t_s, math.inf)
        if distance_cm < message["min_distance"] or message["signal_quality"] == _INVALID_QUALITY:
            return RangeSample(t_s, math.nan)
        return RangeSample(t_s, distance_cm / 100 + self.options.offset_m)


SENSOR = Range
