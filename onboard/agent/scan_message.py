"""A laser scan as MAVLink's OBSTACLE_DISTANCE, for a station or an autopilot."""

import math

import numpy as np

from onboard.protocol.dialect import mav
from onboard.protocol.downlink import Fields
from onboard.samples import ScanSample

_BINS, _UNKNOWN_CM = 72, 0xFFFF


def obstacle_distance(scan: ScanSample) -> Fields:
    """The nearest return in each of 72 sectors."""
    bins = min(_BINS, len(scan.ranges_m))
    starts = np.arange(bins) * len(scan.ranges_m) // bins
    nearest_cm = np.fmin.reduceat(scan.ranges_m, starts) * 100
    max_cm = min(round(scan.max_range_m * 100), _UNKNOWN_CM - 2)
    distances = np.where(np.isnan(nearest_cm), _UNKNOWN_CM, np.clip(nearest_cm, 0, max_cm + 1))
    increment_rad = scan.step_rad * len(scan.ranges_m) / bins
    return {
        "time_usec": max(round(scan.t_s * 1e6), 0),
        "sensor_type": mav.MAV_DISTANCE_SENSOR_LASER,
        "distances": np.round(distances).astype(int).tolist() + [_UNKNOWN_CM] * (_BINS - bins),
        "min_distance": 2,
        "max_distance": max_cm,
        "increment_f": math.degrees(increment_rad),
        "angle_offset": math.degrees(scan.first_bearing_rad + (increment_rad - scan.step_rad) / 2),
        "frame": mav.MAV_FRAME_BODY_FRD,
    }
