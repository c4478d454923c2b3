"""MAVLink FTP: ArduCopter's parameters as one file, and what PX4 says of itself."""

import struct

import pytest

from gcs.live import RequestState as State
from gcs.live.ftp import FtpClient
from gcs.live.services.component_metadata import ComponentMetadata
from gcs.parameters.files import reported_types
from gcs.parameters.packed import unpack_parameters
from gcs.parameters.remembered import recall_metadata
from gcs.telemetry.flight import EventKind
from onboard.common.errors import MavdeckError
from onboard.protocol.tlog import tlog_record
from tests.live.test_parameters import values
from tests.logs.samples import START_S, opened
from tests.support.autopilots import ArduCopter, Px4, many_parameters
from tests.support.bench import Bench

POSCTL, ANY_MODE = 1 << 2, 0xFFFFFFFF
FAST = {"baud": 4_000_000, "buffer_bytes": 1 << 18}


def texts(flight):
    return [event.text for event in flight.events if event.kind is EventKind.MESSAGE]


def banners(vehicle):
    return texts(vehicle.flight).count("ArduCopter V4.6.2")


def asked(autopilot, name):
    return [m for m in autopilot.heard if m.get_type() == name]


def recording(bench, folder):
    records = (tlog_record(START_S + t_s, *frame) for t_s, *frame in bench.records)
    return opened(folder, b"".join(records)).flights[0]


def described(px4, **link):
    bench = Bench(px4, **link)
    vehicle = bench.connect()
    bench.until(lambda: vehicle.service(ComponentMetadata).complete)
    return bench, vehicle


def test_packed_parameters_against_literal_bytes():
    entries = b"\x01\x20A_P\xfb" + b"\0\0" + b"\x12\x02I\x2c\x01\x07\0" + b"\x04\x00B\0\0\0\x3e"
    data = struct.pack("<HHH", 0x671C, 3, 3) + entries
    assert unpack_parameters(data) == [("A_P", -5, 2), ("A_I", 300, 4), ("B", 0.125, 9)]
    for size in range(len(data)):
        with pytest.raises(MavdeckError):
            unpack_parameters(data[:size])


@pytest.mark.parametrize(
    ("link", "within_s"), [({}, 7), ({"frame_loss": 0.2}, 10), ({"faults": 0.1}, 40)]
)
def test_arducopters_parameters_come_as_one_file_with_one_banner(link, within_s, tmp_path):
    bench = Bench(copter := ArduCopter(many_parameters(1400)), **link)
    vehicle = bench.connect()
    bench.until(lambda: vehicle.parameters.complete, within_s)
    assert values(vehicle) == copter.parameters and vehicle.parameters.progress == (1400, 1400)
    assert not asked(copter, "PARAM_REQUEST_LIST") + asked(copter, "PARAM_REQUEST_READ")
    assert banners(vehicle) <= 2 and vehicle.parameters.is_integer("SIXTEEN_LET_0000")
    assert recording(bench, tmp_path).parameters == vehicle.flight.parameters
    assert len(reported_types(vehicle.flight)) == 1400


def test_a_write_during_the_download_is_confirmed_at_once_and_stands():
    bench = Bench(copter := ArduCopter(many_parameters(1400)))
    vehicle = bench.connect()
    bench.until(lambda: vehicle.parameters.progress[0] > 100)
    write = vehicle.parameters.set("GROUP1_1", 2.5)
    bench.until(lambda: write.state is State.CONFIRMED, 1.0)
    bench.until(lambda: vehicle.parameters.complete)
    assert values(vehicle) == copter.parameters and not vehicle.flight.parameter_changes[1:]


@pytest.mark.parametrize("fault", ["no FTP", "deaf", "no such file", "damaged"])
@pytest.mark.parametrize(("link", "listings"), [({}, 0), (FAST, 1)])
def test_without_the_file_it_is_one_listing_or_on_a_radio_none(fault, link, listings):
    copter = ArduCopter(many_parameters(300), bytes_per_s=link.get("baud", 57_600) / 10)
    open_file = copter.open_file

    def open_damaged(session, path):
        reply = open_file(session, path)
        copter._open = session, copter._open[1][:-1]
        return reply

    copter.has_ftp = fault != "no FTP"
    if fault == "deaf":
        copter.on_file_transfer_protocol = lambda _: None
    copter.open_file = open_damaged if fault == "damaged" else lambda *_: (b"", 10)
    bench = Bench(copter, **link)
    bench.station.uplink.bytes_per_s = None if link else 5760
    vehicle = bench.connect()
    bench.until(lambda: vehicle.parameters.complete, 7)
    assert values(vehicle) == copter.parameters
    assert len(asked(copter, "PARAM_REQUEST_LIST")) == listings
    assert not listings or not asked(copter, "PARAM_REQUEST_READ")


@pytest.mark.parametrize("link", [{}, FAST])
def test_in_flight_arducopter_is_asked_nothing_that_slows_its_streams(link):
    copter = ArduCopter(many_parameters(300), bytes_per_s=link.get("baud", 57_600) / 10)
    copter.armed = True
    bench = Bench(copter, **link)
    bench.station.uplink.bytes_per_s = None if link else 5760
    vehicle = bench.connect()
    bench.until(lambda: vehicle.parameters.complete, 8)
    assert values(vehicle) == copter.parameters
    assert not asked(copter, "PARAM_REQUEST_LIST") + asked(copter, "FILE_TRANSFER_PROTOCOL")


def test_a_file_that_a_dead_station_left_open_is_waited_out():
    bench = Bench(copter := ArduCopter(many_parameters(600)))
    first = bench.connect()
    bench.until(lambda: first.parameters.progress[0] > 50)
    bench.start_station()
    second = bench.connect()
    bench.until(lambda: second.parameters.complete, 10)
    assert values(second) == copter.parameters and not asked(copter, "PARAM_REQUEST_READ")


@pytest.mark.parametrize("size", [0, 1, 239, 240, 478, 5000])
def test_a_file_of_any_size_and_one_that_is_not_there(size):
    bench = Bench(px4 := Px4(), automatic=False, frame_loss=0.2, seed=size)
    px4.files["a"] = bytes(n % 251 for n in range(size))
    files = bench.connect().service(FtpClient)
    missing, read = files.read("b"), files.read("a")
    assert bench.settle(read) is State.CONFIRMED and read.data == px4.files["a"]
    assert missing.detail == "the vehicle says: file not found"


def test_px4s_help_and_modes_are_fetched_once_and_read_later(tmp_path):
    bench, vehicle = described(Px4(), frame_loss=0.1)
    assert vehicle.flight.parameter_info["RATE_P"].help == "Help on RATE_P"
    assert "POSITION_SLOW" in vehicle.modes() and "DESCEND" not in vehicle.modes()
    assert "LOITER" in vehicle.modes() and "HOLD" not in vehicle.modes()
    assert bench.settle(vehicle.set_mode("position_slow")) is State.CONFIRMED
    bench.run(3)
    flight = recording(bench, tmp_path)
    recall_metadata(flight)
    assert flight.parameter_info == vehicle.flight.parameter_info
    for each in (flight, vehicle.flight):
        assert [e.text for e in each.events if e.kind is EventKind.MODE][-1] == "POSITION_SLOW"

    _, again = described(px4 := Px4())
    assert again.flight.parameter_info == flight.parameter_info
    assert not asked(px4, "FILE_TRANSFER_PROTOCOL")
    _, updated = described(Px4({"NEW": 1}))
    assert list(updated.flight.parameter_info) == ["NEW"]


def test_a_damaged_file_is_neither_used_nor_cached_and_a_damaged_cache_is_mended(mavdeck_home):
    px4 = Px4()
    px4.files["etc/extras/1.json.xz"] = Px4({"OTHER": 1}).files["etc/extras/1.json.xz"]
    _, vehicle = described(px4)
    assert not vehicle.flight.parameter_info and not list(mavdeck_home.rglob("parameters-*"))
    assert any("fails its checksum" in event.text for event in vehicle.flight.events)
    next(mavdeck_home.rglob("events-*")).write_bytes(b"\xfd7zXZ\0junk")
    assert described(Px4())[1].flight.coded_events.own_table


def test_no_file_is_fetched_in_flight():
    px4 = Px4()
    px4.armed = True
    bench = Bench(px4, step_s=0.02)
    vehicle = bench.ready()
    assert not asked(px4, "FILE_TRANSFER_PROTOCOL")
    px4.armed = False
    bench.until(lambda: vehicle.flight.parameter_info, 5)


def test_a_refused_arming_gives_the_checks_that_bar_it_also_on_another_computer(
    tmp_path, monkeypatch
):
    px4 = Px4()
    px4.failed_checks = [
        ("check_modes_manual_control", ANY_MODE, 4, 0),  # only a caution
        ("check_modes_local_pos", POSCTL, 3, 0),
        ("check_cpuload_too_high", POSCTL, 3, 97.25),
        ("check_modes_mission", 1 << 3, 3, 0),  # of another mode
    ]
    bench, vehicle = described(px4)
    reason = "Arming denied: see the checks: Nowhere known; Load of 97.2%"
    assert bench.settle(arm := vehicle.arm()) is State.REFUSED and arm.detail == reason
    bench.run(1)
    px4.event("navigator_too_high", 4, struct.pack("<f", 3.25))
    bench.run(1)
    assert texts(vehicle.flight) == [reason, "Goal at 3.2 m is too high"]
    monkeypatch.setenv("MAVDECK_HOME", str(tmp_path / "elsewhere"))
    flight = recording(bench, tmp_path)
    assert texts(flight) == texts(vehicle.flight)
    assert f"Arm: refused ({reason})" in [event.text for event in flight.events]


def test_without_its_table_a_refusal_still_has_a_reason():
    px4 = Px4()
    px4.has_ftp, px4.failed_checks = False, [("check_modes_local_pos", POSCTL, 3, 0)]
    bench = Bench(px4, step_s=0.02)
    arm = bench.ready().arm()
    assert bench.settle(arm) is State.REFUSED
    assert arm.detail.endswith("system health failures first: It has no position estimate")


def test_a_lost_event_is_asked_for_and_told_once():
    bench, vehicle = described(px4 := Px4(), step_s=0.02)
    bench.down_is_cut = True
    for height_m in (1, 2):
        px4.event("navigator_too_high", 4, struct.pack("<f", height_m))
    bench.run(0.2)
    bench.down_is_cut = False
    bench.run(3)
    assert texts(vehicle.flight) == ["Goal at 1.0 m is too high", "Goal at 2.0 m is too high"]


def test_the_recorded_refusals_of_a_real_px4(shared_data, mavdeck_home):
    from pyulog import ULog

    from gcs.logs import load
    from gcs.telemetry.component_metadata import Kind, MetadataFile

    def refusals(name):
        events = load(shared_data(f"firmware/px4/{name}.tlog")).flights[0].events
        return [event.text for event in events if ": refused" in event.text]

    first = "Arm: refused (Arming denied: Resolve system health failures first: "
    assert (
        refusals("arming-refused-events")[0]
        == f"{first}It has no position estimate; It has no global position estimate)"
    )
    ulog = ULog(str(shared_data("firmware/px4/roll-gain-change.ulg")), ["event"])
    table = b"".join(ulog.msg_info_multiple_dict["metadata_events"][0])
    MetadataFile(Kind.EVENTS, 1).cache(table)
    armings = [text for text in refusals("arming-refused-events") if text.startswith(first)]
    assert len(armings) == 4 and "Heading estimate not stable" in armings[-1]
    assert "No valid global position estimate" in refusals("hold-falsely-confirmed")[0]
