import math

import numpy as np
import pytest

from gcs.telemetry.flight import Event, EventKind, Flight
from gcs.telemetry.state import Quantity, default_series, history, latest, status
from gcs.telemetry.store import LiveTable, Table
from onboard.protocol.dialect import layout_named


def add(flight, t_s, name, **fields):
    layout = layout_named(name.partition("@")[0])
    if flight.store.table(name) is None:
        flight.store.add(LiveTable(name, layout.dtype, layout.units, keep_rows=8))
    flight.store.table(name).append(t_s, layout.pack(fields))


@pytest.mark.parametrize("quantity", Quantity)
def test_no_source_gives_nothing(quantity):
    assert history(Flight(1), quantity).values.shape == (0, 3)
    assert latest(Flight(1), quantity, 5) is None


def test_attitude_is_read_at_the_time_asked():
    flight = Flight(1)
    add(flight, 1, "ATTITUDE_QUATERNION", q1=math.cos(0.25), q4=math.sin(0.25))
    add(flight, 2, "ATTITUDE_QUATERNION", q1=1)
    assert latest(flight, Quantity.ATTITUDE, 0.5) is None
    assert latest(flight, Quantity.ATTITUDE, 1.5) == (1, pytest.approx((0, 0, 0.5)))


def test_position_is_height_then_global_then_local():
    flight = Flight(1)
    add(flight, 0, "GLOBAL_POSITION_INT", relative_alt=1500)
    assert latest(flight, Quantity.POSITION, 0).values == (0, 0, -1.5)
    assert default_series(flight) == [["GLOBAL_POSITION_INT.relative_alt"]]
    for i in range(1, 102):  # the table lets the first fix go
        step = (i - 1) * 10
        add(flight, i, "GLOBAL_POSITION_INT", lat=600_000_000 + step, lon=100_000_000 + step)
        reading = latest(flight, Quantity.POSITION, i)
    assert reading.values == pytest.approx((11.13, 5.566, 0), abs=0.01)
    add(flight, 102, "LOCAL_POSITION_NED", x=1, y=2, z=-3)
    add(flight, 103, "LOCAL_POSITION_NED", x=math.nan)
    assert history(flight, Quantity.POSITION).values.tolist() == [[1, 2, -3]]


def test_unknown_values_are_nan():
    flight = Flight(1)
    add(flight, 0, "SYS_STATUS", voltage_battery=12600, current_battery=-1, battery_remaining=40)
    add(flight, 0, "POSITION_TARGET_LOCAL_NED", x=1, y=2, z=-3, type_mask=3, coordinate_frame=1)
    np.testing.assert_allclose(latest(flight, Quantity.BATTERY, 0).values, (12.6, np.nan, 0.4))
    setpoint = latest(flight, Quantity.POSITION_SETPOINT, 0)
    np.testing.assert_allclose(setpoint.values, (np.nan, np.nan, -3))


def test_status_does_not_take_the_radio_for_the_vehicle():
    flight = Flight(1)
    flight.events += [Event(1, EventKind.MODE, "HOLD"), Event(2, EventKind.ARMING, "Armed")]
    add(flight, 1, "HEARTBEAT")
    add(flight, 8, "RADIO_STATUS")
    add(flight, 9, "HEARTBEAT@190")
    assert status(flight, 0) == (None, None, None)
    assert status(flight, 1.5) == ("HOLD", None, 1)
    assert status(flight, 10) == ("HOLD", True, 1)


@pytest.mark.parametrize(
    ("name", "fields", "quantity"),
    [
        ("vehicle_local_position", [("x", "i1", 4), ("y", "f4"), ("z", "f4")], Quantity.POSITION),
        ("trajectory_setpoint", [("position", "f4")], Quantity.POSITION_SETPOINT),
        ("trajectory_setpoint", [("position", "f4", 2)], Quantity.POSITION_SETPOINT),
        ("battery_status", [("voltage_v", "f4"), ("current_a", "f4", 2)], Quantity.BATTERY),
    ],
)
def test_a_familiar_field_of_another_shape_is_unknown(name, fields, quantity):
    flight = Flight(1)
    flight.store.add(Table(name, np.arange(3.0), np.zeros(3, fields)))
    assert latest(flight, quantity, 9) is None
