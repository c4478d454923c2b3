"""Vehicle state in PX4's topics."""

from gcs.telemetry.state_sources import (
    Slice,
    StateSource,
    StateSources,
    columns,
    geodetic,
    unless,
)
from onboard.geometry.arrays import Array


def _battery(part: Slice) -> list[Array]:
    volts, amps, remaining = map(part.floats, ("voltage_v", "current_a", "remaining"))
    is_absent = part.floats("connected") == 0  # then the monitor reads noise, and 0 %
    volts, remaining = unless(volts, is_absent), unless(remaining, is_absent)
    return [unless(volts, volts <= 0), unless(amps, amps == -1), unless(remaining, remaining < 0)]


SOURCES = StateSources(
    attitude=[columns("vehicle_attitude", "roll pitch yaw")],
    position=[
        columns("vehicle_local_position", "x y z"),
        geodetic("vehicle_global_position", "lat lon alt", sea_level=True),
    ],
    velocity=[columns("vehicle_local_position", "vx vy vz")],
    position_setpoint=[
        columns("vehicle_local_position_setpoint", "x y z"),
        StateSource(
            "trajectory_setpoint", ("position",), lambda part: part.floats("position", 3).T, 3
        ),
    ],
    battery=[StateSource("battery_status", ("voltage_v",), _battery)],
)
