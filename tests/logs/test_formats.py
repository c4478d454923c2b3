"""What is particular to each format."""

import csv
import io
import re
import struct

import numpy as np
import pytest

from gcs.logs.parameter_reports import read_reports
from gcs.telemetry.flight import EventKind
from gcs.telemetry.state import status
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import layout_named, mav
from onboard.protocol.parameter_values import decode_value
from onboard.protocol.payloads.parameter_info import ParameterInfo, encode_info
from onboard.protocol.payloads.slam import MAP_TYPE
from onboard.protocol.tlog import tlog_record
from onboard.protocol.tunnel import PayloadType, Splitter
from tests.logs import samples
from tests.logs.samples import START_S, fmt, opened, said, ulog_message

COPTER = said(0, "HEARTBEAT", autopilot=3, type=2)


@pytest.mark.parametrize("bytewise", [False, True])
def test_tlog_parameters_are_read_as_the_live_station_reads_them(bytewise):
    rng = np.random.default_rng(0)
    typed = rng.normal(size=3000) * 10.0 ** rng.integers(-9, 9, 3000)
    usual = [0, -0.0, *typed, *typed.round(3), *2.0 ** np.arange(-60, 40), *np.arange(999) / 1024]
    bits = np.append(np.float32(usual).view("u4"), rng.integers(0, 2**32, 3000, "u4"))
    data = np.zeros(2 * len(bits), layout_named("PARAM_VALUE").dtype)
    data["param_value"] = np.tile(bits, 2).view("f4")
    data["param_type"] = np.append(np.full(len(bits), 9), rng.integers(0, 12, len(bits)))
    data["param_id"][:3] = b"SIXTEEN_LETTERS_", b"A\0junk", b"B\xc3"
    with np.errstate(all="ignore"):
        names, values, varying = read_reports(data, bytewise)
    assert names[:4] == ["SIXTEEN_LETTERS_", "A", "B\ufffd", ""] and len(names) == len(data)
    assert varying == list(range(3, len(data)))
    live = [decode_value(row.tobytes()[:4], row["param_type"], bytewise) for row in data]
    assert list(map(repr, values)) == list(map(repr, live))


def test_tlog_senders_are_kept_apart(tmp_path):
    records = [
        COPTER,
        said(0, "HEARTBEAT", system=2, autopilot=12, type=2),
        *(said(i, "ATTITUDE", system=2, roll=2) for i in range(4)),
        said(4, "ATTITUDE", roll=1),
        said(4, "HEARTBEAT", component=190, autopilot=8, type=18),
        said(5, "HEARTBEAT", system=255, component=190, autopilot=8, type=6),
        said(6, "RADIO_STATUS", system=51, component=68, rssi=99),
    ]
    log = opened(tmp_path, b"".join(records))
    assert [flight.label for flight in log.flights] == ["PX4 #2", "ArduCopter #1"]
    assert log.series("ATTITUDE.roll").values.tolist() == [2] * 4
    assert log.start_unix_s == START_S
    copter = log.flights[1]
    tables = {table.name: table for table in copter.store.tables()}
    assert tables.keys() == {
        "HEARTBEAT",
        "ATTITUDE",
        "HEARTBEAT@190",
        "HEARTBEAT@255:190",
        "RADIO_STATUS",
    }
    assert tables["ATTITUDE"].all_rows().data.dtype == layout_named("ATTITUDE").dtype
    assert status(copter, 6).heard_s == 4


def test_tlog_instances_are_apart_and_also_together(tmp_path):
    records = [said(i, "PID_TUNING", axis=1 + i % 2, desired=i) for i in range(4)]
    records += [said(4, "NAMED_VALUE_FLOAT", name=n, value=len(n)) for n in ("a.b", "climb")]
    records += [said(5, "NAMED_VALUE_FLOAT", name=b"climb\0junk", value=6)]
    records += [said(6, "BATTERY_STATUS", id=i, voltages=[i, 7 + i]) for i in (0, 1)]
    log = opened(tmp_path, b"".join(records))
    expected = {
        "PID_TUNING.desired": [0, 1, 2, 3],
        "PID_TUNING[2].desired": [1, 3],
        "NAMED_VALUE_FLOAT[a.b].value": [3],
        "NAMED_VALUE_FLOAT[climb].value": [5, 6],
        "BATTERY_STATUS[0].voltages[1]": [7],
        "BATTERY_STATUS.voltages[1]": [7, 8],
    }
    assert {name: log.series(name).values.tolist() for name in expected} == expected
    assert expected.keys() <= set(log.names())
    assert "NAMED_VALUE_FLOAT.value" not in log.names()
    with pytest.raises(MavdeckError, match="no series"):
        log.series("NOPE.x")


def test_tlog_commands_parameters_and_descriptions(tmp_path):
    def station(t_s, command):
        return said(t_s, "COMMAND_LONG", 255, 190, command=command, target_system=1)

    def gain(t_s, value):
        return said(
            t_s, "PARAM_VALUE", param_id="P", param_value=struct.pack("<f", value), param_type=9
        )

    (chunk,) = Splitter().split(
        PayloadType.PARAMETER_INFO, 1, encode_info(ParameterInfo("P", "Gain"))
    )
    records = [COPTER, gain(1, 0.1), station(2, 400), said(3, "COMMAND_ACK", command=400, result=2)]
    records += [
        gain(4, 0.1),
        gain(5, 0.2),
        station(6, 21),
        station(7, 21),
        said(8, "TUNNEL", **chunk),
    ]
    log = opened(tmp_path, b"".join(records))
    flight = log.flights[0]
    assert [(e.t_s, e.text) for e in flight.events if e.kind is EventKind.COMMAND] == [
        (3, "Disarm: refused (denied)"),
        (7, "Land: unanswered (no answer from the vehicle)"),
    ]
    assert flight.parameter_changes == [(5, "P", 0.1, 0.2)]
    assert flight.parameter_info["P"].help == "Gain"
    assert log.series("COMMAND_LONG.command").values.tolist() == [400, 21, 21]


def test_tlog_tells_once_of_a_payload_from_a_newer_release(tmp_path):
    (newer,) = Splitter().split(MAP_TYPE, 99, b"map")
    log = opened(tmp_path, COPTER + said(1, "TUNNEL", **newer) + said(2, "TUNNEL", **newer))
    (event,) = [e for e in log.flights[0].events if e.kind is EventKind.LINK]
    assert event.t_s == 1 and "version 99" in event.text


def test_tlog_of_a_vehicle_that_reboots_is_one_flight(tmp_path):
    records = [COPTER, said(1, "HEARTBEAT", autopilot=3, type=2, base_mode=128)]
    records += [said(2, "ATTITUDE", time_boot_ms=90_000), said(9, "HEARTBEAT", autopilot=3, type=2)]
    log = opened(tmp_path, b"".join([*records, said(10, "ATTITUDE", time_boot_ms=50)]))
    assert (log.series("ATTITUDE.roll").t.tolist(), log.warnings) == ([2, 10], [])
    assert [status(log.flight(1), t_s).armed for t_s in (2, 10)] == [True, False]


def test_tlog_signed_frames(tmp_path):
    signer = mav.MAVLink(None, 1, 1)
    signer.signing.secret_key, signer.signing.sign_outgoing = bytes(32), True
    frames = [signer.attitude_encode(0, i, 0, 0, 0, 0, 0).pack(signer) for i in range(3)]
    log = opened(tmp_path, b"".join(tlog_record(START_S, frame) for frame in frames))
    assert (log.series("ATTITUDE.roll").values.tolist(), log.warnings) == ([0, 1, 2], [])


@pytest.mark.parametrize("stamp", [b"", bytes(8), b"\xff" * 8, b"\0\7" + bytes(6)])
@pytest.mark.parametrize("row", [5, 11])
def test_tlog_frames_outlive_their_stamps(stamp, row, tmp_path):
    sample = samples.tlog()
    sample.rows[row] = stamp + sample.rows[row][8:]
    log = opened(tmp_path, sample.content)
    assert log.counts["ATTITUDE"] == 12
    assert log.duration_s == pytest.approx(1.05, abs=0.051)


def test_tlog_silence_is_kept_and_a_clock_being_set_is_not(tmp_path):
    times = [-START_S + 5, -START_S + 6, 0, 1, 601, 602, 603]
    log = opened(tmp_path, b"".join(said(t_s, "ATTITUDE") for t_s in times))
    assert log.series("ATTITUDE.roll").t.tolist() == [0, 1, 1, 2, 602, 603, 604]
    assert log.start_unix_s == START_S - 1


def test_a_capture_without_stamps_is_refused(tmp_path):
    with pytest.raises(MavdeckError, match="time stamps"):
        opened(tmp_path, b"".join(row[8:] for row in samples.tlog().rows))


def test_dataflash_type_defined_again(tmp_path):
    again = (
        fmt(1, 13, "ATT", "Qc", "TimeUS,Roll")
        + b"\xa3\x95\x01"
        + struct.pack("<Qh", 3 * 10**6, 150)
    )
    log = opened(tmp_path, samples.dataflash().content + again)
    assert (log.counts["ATT"], log.warnings) == (13, [])
    assert log.series("ATT'.Roll").values.tolist() == [1.5]


def test_dataflash_record_that_lost_bytes_does_not_take_the_next(tmp_path):
    sample = samples.dataflash()
    sample.rows[4] = sample.rows[4][:6]
    values = opened(tmp_path, sample.content).series("ATT.Roll").values
    assert values.tolist() == [n for n in range(1, 13) if n != 5]


TEXT = """FMT, 1, 0, ATT, Qfc, TimeUS,Roll,Pitch
FMT, 2, 0, MSG, QZ, TimeUS,Message
FMT, 3, 0, MODE, QMB, TimeUS,Mode,ModeNum
ATT, 1000000, -1.5E-05, NaN
MSG, 1100000, Café, open
MODE, 1200000, AltHold, 2
ATT, 1300000, 0.1, 12.25
"""


def through_a_spreadsheet(quoting):
    rows = [re.split(r"(?<!é), ?", line) for line in ["", *TEXT.splitlines(), ""]]
    csv.writer(saved := io.StringIO(), quoting=quoting).writerows((r + [""] * 9)[:9] for r in rows)
    return saved.getvalue().encode("utf-8-sig")


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(".", ",").encode(),
        TEXT.replace(", ", ",").replace("é,", "é, ").encode(),
        TEXT.replace(", ", ";").replace("é;", "é, ").replace(".", ",").encode(),
        through_a_spreadsheet(csv.QUOTE_MINIMAL),
        through_a_spreadsheet(csv.QUOTE_ALL),
    ],
    ids=lambda _: "",
)
def test_text_logs_as_people_save_them(content, tmp_path):
    log = opened(tmp_path, content)
    assert log.series("ATT.Roll").values.tolist() == [-1.5e-05, 0.1]
    np.testing.assert_array_equal(log.series("ATT.Pitch").values, [np.nan, 12.25])
    assert [event.text for event in log.flights[0].events] == ["Café, open", "ALT_HOLD"]
    assert (log.warnings, log.duration_s) == ([], 0.3)


def test_text_lines_that_do_not_fit_are_skipped(tmp_path):
    log = opened(
        tmp_path,
        (
            TEXT + "ATT, 1400000, 1\nATT, 1500000, x, 1\nATT, 1, 2, 3, 4\nATT, 1.600, 1, 2\n"
        ).encode(),
    )
    assert log.counts["ATT"] == 2
    assert log.warnings == ["Skipped records that do not fit any format: 4."]


def test_joined_text_logs_keep_each_ones_columns(tmp_path):
    other = "FMT, 1, 0, ATT, Qfc, TimeUS,Pitch,Roll\nATT, 1400000, 5, 6\n"
    log = opened(tmp_path, (TEXT + other + TEXT).encode())
    assert log.series("ATT.Roll").values.tolist() == [-1.5e-05, 0.1] * 2
    assert log.series("ATT'.Roll").values.tolist() == [6]


def test_a_text_log_that_would_swell_is_refused(tmp_path):
    with pytest.raises(MavdeckError, match="far too short"):
        opened(tmp_path, b"FMT, 1, 0, A, " + b"Z" * 60 + b", x\n" + b"A,\n" * 1000)


def test_names_cannot_steer_a_terminal(tmp_path):
    log = opened(
        tmp_path, b"FMT, 1, 0, A, ff, x,\x1b[2J\nFMT, 2, 0, \x7fc, f, x\nA, 1, 2\n\x7fc, 1\n"
    )
    assert log.counts.keys() == {"FMT", "A"} and "A.field1" in log.names()


def test_text_arrays(tmp_path):
    numbers = list(range(-2, 30))
    line = f"ISBD, 5, {numbers}, {str(numbers).replace(',', '')}, 7\n"
    log = opened(tmp_path, f"FMT, 1, 0, ISBD, QaaB, TimeUS,x,y,n\n{line}".encode())
    assert [log.series(f"ISBD.{f}").values[0].tolist() for f in "xyn"] == [numbers, numbers, 7]


def test_a_log_without_stamps_takes_its_time_from_gps(tmp_path):
    text = "FMT, 1, 0, GPS, BI, Status,Time\nFMT, 2, 0, ATT, c, Roll\n"
    log = opened(
        tmp_path, f"{text}GPS, 3, 5000\nATT, 1\nGPS, 3, 5200\nATT, 2\nGPS, 3, 5600\n".encode()
    )
    assert log.series("ATT.Roll").t.tolist() == [0.1, 0.4]
    assert "estimated from its GPS" in log.warnings[0]


def test_ulog_skips_newer_kinds_of_message_and_refuses_newer_features(tmp_path):
    sample = samples.ulog()
    sample.rows.insert(3, ulog_message(b"X", b"from the future"))
    log = opened(tmp_path, sample.content)
    assert (log.counts, log.warnings) == ({"pose/0": 12}, [])
    sample.head[1] = ulog_message(b"B", bytes(8) + b"\2" + bytes(31))
    with pytest.raises(MavdeckError, match="feature newer"):
        opened(tmp_path, sample.content)


@pytest.mark.parametrize(
    "fields", [b"loop a;", b"double[99999] a;", b"pose[60000] a;", b"absent a;"]
)
def test_ulog_absurd_definitions_are_passed_over(fields, tmp_path):
    sample = samples.ulog()
    sample.head.extend([ulog_message(b"F", b"loop:" + fields), ulog_message(b"A", b"\0\1\0loop")])
    assert opened(tmp_path, sample.content).counts == {"pose/0": 12}


def test_ulog_definitions_that_multiply_are_refused(tmp_path):
    sample = samples.ulog()
    sample.head.append(ulog_message(b"F", b"few:" + b"".join(b"bool a%d;" % i for i in range(99))))
    for i in range(20):
        sample.head.append(ulog_message(b"F", b"many%d:few[600] a;" % i))
        sample.head.append(ulog_message(b"A", b"\0\1\0many%d" % i))
    with pytest.raises(MavdeckError, match="limit of 500,000 fields"):
        opened(tmp_path, sample.content)


def test_joined_ulogs_keep_each_ones_layout(tmp_path):
    first = samples.ulog().content
    log = opened(tmp_path, first + first.replace(b"float x;", b"float y;") + first)
    assert log.counts == {"pose/0": 36}
    assert [len(log.series(name).t) for name in ("pose.x", "pose'.y")] == [24, 12]
    assert log.warnings == ["The file holds 3 logs, one after the other."]
