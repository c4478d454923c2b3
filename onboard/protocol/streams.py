"""The radio's budget: the rate and priority of everything that the agent sends unasked.

These defaults take about 2,400 of the 5,760 B/s of a 57,600-baud link.
"""

from enum import IntEnum
from typing import NamedTuple


class Priority(IntEnum):
    CONTROL = 0  # acknowledgements, heartbeats and messages for the operator
    TUNING = 1  # the loop being tuned: any stream that a station has asked to speed up
    TRANSFER = 2  # parameters and their descriptions
    STATE = 3
    BULK = 4  # maps and images share what is left


class Stream(NamedTuple):
    rate_hz: float
    priority: Priority = Priority.STATE


STREAMS = {
    "HEARTBEAT": Stream(2, Priority.CONTROL),
    "ATTITUDE": Stream(20),
    "ATTITUDE_TARGET": Stream(10),
    "LOCAL_POSITION_NED": Stream(10),
    "POSITION_TARGET_LOCAL_NED": Stream(5),
    "SYS_STATUS": Stream(1),
    "EXTENDED_SYS_STATE": Stream(1),
    "DISTANCE_SENSOR": Stream(2),
    "SERVO_OUTPUT_RAW": Stream(4),
    "SCALED_IMU": Stream(2),
    "BATTERY_STATUS": Stream(0.5),
    "ATTITUDE_QUATERNION": Stream(0),
}
