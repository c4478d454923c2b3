"""The sample logs against the figures and the values that pymavlink and pyulog give."""

import json
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from pymavlink import DFReader
from pymavlink.dialects.v20 import ardupilotmega
from pyulog import ULog

from gcs.logs import load
from gcs.telemetry.flight import EventKind
from gcs.telemetry.state import Quantity, default_series, history, latest, status

BENCH = "tlog/px4_bench_params_mixed.tlog"
TEXT = "dataflash/copter30_text_flight.log"
TLOGS = [
    "tlog/copter33_flight_v1.tlog",
    "tlog/copter45_sitl_flight_v2.tlog",
    "tlog/quadplane_sitl_flight_v1.tlog",
    BENCH,
]
DATAFLASH = [
    "dataflash/copter33_flight.bin",
    "dataflash/copter45_sitl_flight.BIN",
    "dataflash/copter48_sitl_ground_pidr.BIN",
    TEXT,
]
ULOGS = [
    "ulog/px4_115_quad_flight.ulg",
    "ulog/px4_sitl_flight_events.ulg",
    "ulog/px4_old_dropouts.ulg",
    "ulog/px4_appended.ulg",
]
WARNED = {TLOGS[0], DATAFLASH[1], TEXT, ULOGS[2]}


@pytest.fixture(scope="module")
def real(shared_data):
    return cache(lambda name: load(shared_data(f"flight/{name}")))


@pytest.mark.parametrize("name", TLOGS + DATAFLASH + ULOGS)
def test_figures(name, real, shared_data):
    expected = json.loads(shared_data("flight/expected.json").read_text())[name]
    log = real(name)
    if name == BENCH:  # pymavlink loses the frame after an unknown one, and counts _HASH_CHECK
        expected["counts"]["AUTOPILOT_VERSION"] = 1
        expected["distinct_parameters"] -= 1
    assert log.format == name.partition("/")[0]
    assert log.counts == expected["counts"]
    assert len(log.flights[0].parameters) == expected["distinct_parameters"]
    if name != TEXT:  # it has no clock, and pymavlink's figure is a guess
        assert log.duration_s == pytest.approx(expected["duration_s"], abs=1e-3)
    assert bool(log.warnings) == (name in WARNED)


@pytest.mark.parametrize("name", TLOGS + DATAFLASH + ULOGS)
def test_shows_attitude_and_path(name, real):
    log = real(name)
    (flight,) = log.flights
    attitude, path = history(flight, Quantity.ATTITUDE), history(flight, Quantity.POSITION)
    assert len(attitude.t) > 200 or name == BENCH
    assert (np.abs(attitude.values) <= np.pi + 1e-6).all()
    assert len(path.t) > 50
    assert np.abs(path.values).max() < 1000
    assert status(flight, log.duration_s).mode
    assert all(flight.store.series(n).t.size for group in default_series(flight) for n in group)
    times = [event.t_s for event in flight.events]
    assert times == sorted(times)
    for series in map(log.series, log.names()):
        assert series.values.shape == series.t.shape
    for table in flight.store.tables():
        assert (np.diff(table.all_rows().t, prepend=0, append=log.duration_s) >= 0).all()


@pytest.mark.parametrize("name", [TLOGS[1], DATAFLASH[1]])
def test_both_records_of_one_climb_reach_ten_metres(name, real):
    flight = real(name).flights[0]
    path = history(flight, Quantity.POSITION)
    top_s = path.t[path.values[:, 2].argmin()]
    assert latest(flight, Quantity.POSITION, top_s).values[2] == pytest.approx(-10, abs=0.3)
    assert latest(flight, Quantity.BATTERY, top_s).values[0] == pytest.approx(12.6)
    assert status(flight, top_s)[:2] == ("GUIDED", True)


def tlog_messages(content):
    """Framed here, since pymavlink's own reader loses frames; decoded by pymavlink."""
    decoder, at = ardupilotmega.MAVLink(None), 0
    while at + 10 < len(content):
        end = at + content[at + 9] + (20 if content[at + 8] == 0xFD else 16)
        try:
            message = decoder.decode(bytearray(content[at + 8 : end]))
            yield int.from_bytes(content[at : at + 8], "big") / 1e6, message
        except ardupilotmega.MAVError:
            pass
        at = end


@pytest.mark.parametrize("name", TLOGS)
def test_tlog_values_equal_pymavlink(name, real, shared_data):
    log, tables = real(name), defaultdict(list)
    for unix_s, message in tlog_messages(shared_data(f"flight/{name}").read_bytes()):
        component = message.get_srcComponent()
        if message.get_msgId() in ardupilotmega.mavlink_map:
            table = message.get_type() + ("" if component in (1, 68) else f"@{component}")
            tables[table].append((unix_s, message))
    assert len(tables) > 10
    for table, rows in tables.items():
        for field in rows[0][1].get_fieldnames():
            series = log.series(f"{table}.{field}")
            np.testing.assert_array_equal(series.values, [getattr(m, field) for _, m in rows])
        np.testing.assert_allclose(series.t + log.start_unix_s, [t for t, _ in rows], 0, 1e-5)


@pytest.mark.parametrize("name", DATAFLASH)
def test_dataflash_values_equal_pymavlink(name, real, shared_data):
    kind = DFReader.DFReader_text if name == TEXT else DFReader.DFReader_binary
    log, reader, tables = real(name), kind(str(shared_data(f"flight/{name}"))), defaultdict(list)
    while (message := reader.recv_msg()) is not None:
        tables[message.get_type()].append(message)
    reader.close()
    first_s = min(messages[0]._timestamp for messages in tables.values())
    for table, messages in tables.items():
        every = slice(None, None, len(messages) // 200 * 2 + 1)  # pymavlink converts slowly
        for field in messages[0].get_fieldnames():
            if (table, field) == ("FILE", "Data") or (name, table) == (TEXT, "FMT"):
                continue
            series = log.series(f"{table}.{field}")
            theirs = [getattr(message, field) for message in messages[every]]
            np.testing.assert_array_equal(series.values[every], theirs)
        if table in ("ATT", "IMU", "GPS") and name != TEXT:
            theirs = [message._timestamp - first_s for message in messages]
            np.testing.assert_allclose(log.series(f"{table}.{field}").t, theirs, 0, 1e-3)
    assert log.flights[0].parameters == pytest.approx(reader.params, rel=1e-6)


@pytest.mark.parametrize("name", ULOGS)
def test_ulog_values_equal_pyulog(name, real, shared_data):
    log, theirs = real(name), ULog(str(shared_data(f"flight/{name}")))
    for topic in theirs.data_list:
        for field in topic.field_data:
            if "_padding" not in field.field_name and field.type_str != "char":
                series = log.series(f"{topic.name}/{topic.multi_id}.{field.field_name}")
                assert np.array_equal(series.values, topic.data[field.field_name], equal_nan=True)
    stamps = theirs.get_dataset("vehicle_attitude").data["timestamp"][1:]
    ours = log.series("vehicle_attitude.q[0]").t[1:]
    np.testing.assert_allclose(ours, (stamps - theirs.start_timestamp) / 1e6, 0, 1e-6)
    assert log.flights[0].parameters_at(0) == pytest.approx(theirs.initial_parameters, rel=1e-6)


def test_units(real):
    log = real(DATAFLASH[1])
    names = ("ATT.Roll", "IMU[1].GyrX", "ATT.TimeUS", "GPS.Lat", "BAT.CurrTot")
    assert [log.series(name).unit for name in names] == ["deg", "rad/s", "µs", "deg", "mAh"]
    assert real(DATAFLASH[0]).series("EKF1.VN").unit == "m/s"
    assert real(TLOGS[0]).series("ATTITUDE.roll").unit == "rad"
    assert real(ULOGS[0]).series("battery_status.voltage_v").unit == "V"


def test_a_battery_monitor_that_is_not_connected_raises_no_alarm(real):
    flight = real("ulog/px4_115_quad_flight.ulg").flights[0]
    volts, _, remaining = latest(flight, Quantity.BATTERY, 40.0).values
    assert np.isnan([volts, remaining]).all()


def test_px4_integers_are_read_bytewise(real):
    assert real(BENCH).flights[0].parameters["MAV_SYS_ID"] == 1


def test_ulog_yaw_agrees_with_the_estimator_s_heading(real):
    yaw = real(ULOGS[0]).series("vehicle_attitude.yaw")
    heading = real(ULOGS[0]).series("vehicle_local_position.heading")
    assert np.median(np.abs(np.interp(heading.t, yaw.t, yaw.values) - heading.values)) < 0.01


def test_ulog_events_and_parameter_changes(real):
    events = real(ULOGS[1]).flights[0].events
    modes = [event.text for event in events if event.kind is EventKind.MODE]
    assert modes[:4] == ["LOITER", "TAKEOFF", "LOITER", "RTL"]
    assert [event.text for event in events if "Takeoff det" in event.text] == ["Takeoff detected"]
    changes = real(ULOGS[2]).flights[0].parameter_changes
    assert [change[1:] for change in changes[:2]] == [
        ("COM_AUTOS_PAR", 1, 0),
        ("COM_AUTOS_PAR", 0, 1),
    ]
