"""Vehicle state in MAVLink's messages."""

import numpy as np

from gcs.telemetry.state_sources import (
    Slice,
    StateSource,
    StateSources,
    columns,
    first_row,
    geodetic,
    over_ground,
    quaternion,
    unless,
    upward,
)
from onboard.geometry.arrays import Array

_UNKNOWN_MV = 0xFFFF
_LOCAL_NED = 1  # some senders leave the frame at 0


def _height_since_start(part: Slice) -> list[Array | float]:
    start = first_row(part.table, lambda data: np.isfinite(data["alt"]))
    return [0.0, 0.0, (np.nan if start is None else start["alt"]) - part.floats("alt")]


def _target(part: Slice) -> list[Array]:
    data = part.rows.data
    elsewhere = data["coordinate_frame"] > _LOCAL_NED
    return [
        unless(part.floats(axis), elsewhere | (data["type_mask"] >> bit & 1 == 1))
        for bit, axis in enumerate("xyz")
    ]


def _battery(part: Slice, millivolts: Array) -> list[Array]:
    centiamps, percent = part.floats("current_battery"), part.floats("battery_remaining")
    return [
        unless(millivolts / 1000, millivolts == 0),
        unless(centiamps / 100, centiamps == -1),
        unless(percent / 100, percent < 0),
    ]


def _system_battery(part: Slice) -> list[Array]:
    return _battery(part, part.floats("voltage_battery") % _UNKNOWN_MV)


def _cell_battery(part: Slice) -> list[Array]:
    cells = np.hstack([part.floats("voltages", 10), part.floats("voltages_ext", 4)])
    return _battery(part, (cells % _UNKNOWN_MV).sum(axis=1))


SOURCES = StateSources(
    attitude=[
        columns("ATTITUDE", "roll pitch yaw"),
        quaternion("ATTITUDE_QUATERNION", "q1 q2 q3 q4"),
        quaternion("ODOMETRY", "q"),
        columns("AHRS2", "roll pitch yaw"),
    ],
    position=[
        columns("LOCAL_POSITION_NED", "x y z"),
        columns("ODOMETRY", "x y z"),
        geodetic("GLOBAL_POSITION_INT", "lat lon relative_alt", 1e-7, 1e-3),
        upward("ALTITUDE", "altitude_relative"),
        StateSource("VFR_HUD", ("alt",), _height_since_start),
        geodetic("GPS_RAW_INT", "lat lon alt", 1e-7, 1e-3, sea_level=True),
        upward("RANGEFINDER", "distance"),
    ],
    velocity=[
        columns("LOCAL_POSITION_NED", "vx vy vz"),
        columns("GLOBAL_POSITION_INT", "vx vy vz", 0.01),
        over_ground("VFR_HUD", "groundspeed", "heading", "climb", down=-1),
    ],
    position_setpoint=[StateSource("POSITION_TARGET_LOCAL_NED", ("x", "y", "z"), _target)],
    battery=[
        StateSource("SYS_STATUS", ("voltage_battery",), _system_battery),
        StateSource("BATTERY_STATUS", ("voltages",), _cell_battery, 10),
    ],
)
