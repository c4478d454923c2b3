"""Flight logs of each format, and all that the station does with one that opens."""

import contextlib
import csv
import io
import math
import struct

import numpy as np

from onboard.common.errors import MavdeckError
from tests.fuzz.target import Target, from_file
from tests.logs import samples
from tests.logs.samples import fmt, said, ulog_message

STEPS = range(6)


def use(path):
    from gcs.logs import load
    from gcs.logs.export import SUFFIXES, export
    from gcs.logs.playback import Playback
    from gcs.report import flight_report
    from gcs.tuning.notches import propose_filters

    log = load(path)
    assert math.isfinite(log.duration_s) and log.duration_s >= 0
    assert all(text.isprintable() for text in (*log.warnings, *log.counts))
    samples.use(log)
    Playback(log).step(1)
    page = flight_report(log.flights[0], "", "", log.start_unix_s, log=path)
    assert "<script" not in page
    with contextlib.suppress(MavdeckError):
        propose_filters(log.flights[0]).summary()
    for suffix in SUFFIXES:
        try:
            export(log, out := path.with_suffix(suffix))
        except MavdeckError:
            assert suffix in (".tum", ".ply")  # which need a path or a map
            continue
        if suffix == ".csv":
            rows = list(csv.reader(io.StringIO(out.read_bytes().decode(), newline="")))
            assert len({len(row) for row in rows}) == 1
            assert not any(cell.startswith(("=", "+", "@")) for row in rows for cell in row)
        elif suffix == ".tum":
            assert np.isfinite(np.array(out.read_text().split(), float)).all()


def with_good_checksums(data):
    """Of a tlog's frames, up to the first place where none stands."""
    from onboard.protocol.dialect import LAYOUTS, mav

    data, at = bytearray(data), 8
    while at + 12 <= len(data) and data[at] in (0xFD, 0xFE):
        is_v2 = data[at] == 0xFD
        message_id = int.from_bytes(data[at + 7 : at + 10], "little") if is_v2 else data[at + 5]
        end = at + (10 if is_v2 else 6) + data[at + 1]
        if message_id in LAYOUTS and end + 2 <= len(data):
            covered = bytes([*data[at + 1 : end], LAYOUTS[message_id].crc_extra])
            data[end : end + 2] = mav.x25crc(covered).crc.to_bytes(2, "little")
        at = end + 10
    return bytes(data)


def tlogs(_):
    def flight(autopilot):
        rows = [said(0, "HEARTBEAT", autopilot=autopilot, type=2, base_mode=128)]
        for i in STEPS:
            t_s, boot = i / 50, {"time_boot_ms": 20 * i}
            name = "ATC_RAT_RLL_P" if autopilot == 3 else "MC_ROLLRATE_P"
            gain = {"param_id": name, "param_value": struct.pack("<f", i // 3), "param_type": 9}
            rows += [
                said(t_s, "ATTITUDE", version=1 + i % 2, roll=i / 9, rollspeed=i, **boot),
                said(t_s, "ATTITUDE_TARGET", q=[1, 0, 0, 0], body_roll_rate=i, **boot),
                said(t_s, "LOCAL_POSITION_NED", x=i, z=-1, **boot),
                said(t_s, "PID_TUNING", axis=1 + i % 2, desired=i, achieved=1),
                said(t_s, "PARAM_VALUE", **gain),
            ]
        return b"".join(rows)

    words = [
        said(0, "HEARTBEAT", system=2, autopilot=12, type=2),
        said(0, "STATUSTEXT", text="=<script>", id=1),
        said(1, "NAMED_VALUE_FLOAT", name="=a", value=1),
        said(1, "COMMAND_LONG", 255, 190, command=400, target_system=1),
        said(1, "COMMAND_ACK", command=400),
        said(2, "RADIO_STATUS", 51, 68, rssi=9),
        said(2, "GLOBAL_POSITION_INT", lat=5 * 10**8, lon=10**8, relative_alt=900),
        said(2, "SYS_STATUS", voltage_battery=12000),
        said(3, "TUNNEL", payload_type=0xD431, payload_length=9, payload=b"\1\0\0\0\1abcd"),
    ]
    return [flight(3), flight(12), said(0, "HEARTBEAT", autopilot=3, type=2) + b"".join(words)]


# Name, codes, labels, and the row at each step.
_DATAFLASH = [
    ("ATT", "Qccc", "TimeUS,Roll,Pitch,Yaw", lambda i: (i, 2, 3)),
    ("RATE", "Qff", "TimeUS,RDes,R", lambda i: (i, 1)),
    ("XKF1", "QBfff", "TimeUS,C,PN,PE,PD", lambda i: (i % 2, i, 0, -1)),
    ("GPS", "QBIHLLe", "TimeUS,Status,GMS,GWk,Lat,Lng,Alt", lambda i: (3, i, 2000, 5, 6, 7)),
    ("PARM", "QNf", "TimeUS,Name,Value", lambda i: (b"ATC_RAT_RLL_P", i // 3)),
    ("MODE", "QMB", "TimeUS,Mode,ModeNum", lambda i: (i, i)),
    ("MSG", "QN", "TimeUS,Message", lambda i: (b"=<script>",)),
    ("ERR", "QBB", "TimeUS,Subsys,ECode", lambda i: (i, 1)),
    ("EV", "QB", "TimeUS,Id", lambda i: (10 + i % 2,)),
    ("MAVC", "QHB", "TimeUS,Cmd,Res", lambda i: (400, i)),
    ("FMTU", "QBNN", "TimeUS,FmtType,UnitIds,MultIds", lambda i: (2, b"s#mmm", b"F-000")),
    ("UNIT", "QbN", "TimeUS,Id,Label", lambda i: (ord("m"), b"m")),
    ("MULT", "Qbd", "TimeUS,Id,Mult", lambda i: (ord("0"), 1)),
]
_STRUCT_CODES = str.maketrans({"c": "h", "L": "i", "e": "i", "M": "b", "N": "16s"})


def gyro_batches():
    labels = "TimeUS,N,type,instance,mul,smp_cnt,SampleUS,smp_rate"
    rows = [fmt(1, 31, "ISBH", "QHBBHHQf", labels)]
    rows.append(fmt(2, 207, "ISBD", "QHHaaa", "TimeUS,N,seqno,x,y,z"))
    rows.append(fmt(3, 31, "PARM", "QNf", "TimeUS,Name,Value"))
    rows.append(b"\xa3\x95\3" + struct.pack("<Q16sf", 10**6, b"ATC_RAT_RLL_P", 0.1))
    tone = [round(900 * math.sin(math.pi * i / 4)) for i in range(96)]
    for n in range(3):
        t_us = 10**6 * (n + 2)
        rows.append(b"\xa3\x95\1" + struct.pack("<QHBBHHQf", t_us, n, 1, 0, 938, 128, t_us, 1e3))
        rows += [b"\xa3\x95\2" + struct.pack("<QHH96h", t_us, n, i, *tone) for i in range(4)]
    return b"".join(rows)


def dataflash_logs(_):
    head, rows = [], []
    for kind, (name, codes, labels, row) in enumerate(_DATAFLASH):
        layout = struct.Struct("<" + codes.translate(_STRUCT_CODES))
        head.append(fmt(kind, 3 + layout.size, name, codes, labels))
        start = bytes([0xA3, 0x95, kind])
        rows += [(i, start + layout.pack(10**6 + 20_000 * i, *row(i))) for i in STEPS]
    return [
        b"".join(head + [row for _, row in sorted(rows)]),
        samples.dataflash().content,
        gyro_batches(),
    ]


def text_logs(_):
    lines = [
        f"FMT, {n}, 0, {name}, {c}, {labels}" for n, (name, c, labels, _) in enumerate(_DATAFLASH)
    ]
    for i in STEPS:
        for name, _, _, row in _DATAFLASH:
            cells = (cell.decode() if isinstance(cell, bytes) else str(cell) for cell in row(i))
            lines.append(", ".join([name, str(10**6 + 20_000 * i), *cells]))
    text = "\n".join([*lines, ""])
    unstamped = (
        "APM 2\nFMT, 1, 0, GPS, BI, Status,Time\nFMT, 2, 0, ATT, ccca, Roll,Pitch,Yaw,x\n"
        f"GPS, 3, 5000\nATT, 1.5e-3, NaN, -2, {list(range(32))}\nGPS, 3, 5200\n"
        "FMT, 1, 0, GPS, BIf, Status,Time,Alt\nGPS, 3, 5400, 1\n"
    )
    return [text.encode(), text.replace(", ", ";").encode("utf-16"), unstamped.encode()]


def ulogs(_):
    topics = {
        "vehicle_attitude": ("float[4] q;", "4f", lambda i: (1, i / 9, 0, 0)),
        "vehicle_local_position": ("float x;float y;float z;", "3f", lambda i: (i, 0, -1)),
        "vehicle_rates_setpoint": ("float roll;", "f", lambda i: (i,)),
        "vehicle_angular_velocity": ("float[3] xyz;", "3f", lambda i: (i, 0, 1)),
        "vehicle_status": ("uint8_t nav_state;uint8_t arming_state;", "2B", lambda i: (i, 2)),
        "vehicle_command_ack": ("uint32_t command;uint8_t result;", "IB", lambda i: (400, i)),
        "sensor_gps": ("uint64_t time_utc_usec;", "Q", lambda i: (17 * 10**14,)),
        "esc": ("pair[2] of;char[3] name;", "2h3s", lambda i: (i, 1, b"=a")),
    }
    parts = [*samples.ulog().head[:2], ulog_message(b"F", b"pair:int16_t a;")]
    for n, (name, (fields, _, _)) in enumerate(topics.items()):
        parts.append(ulog_message(b"F", f"{name}:uint64_t timestamp;{fields}".encode()))
        parts.append(ulog_message(b"A", struct.pack("<BH", 0, n) + name.encode()))
    for i in STEPS:
        for n, (_, codes, row) in enumerate(topics.values()):
            parts.append(
                ulog_message(b"D", struct.pack(f"<HQ{codes}", n, 10**6 + 20_000 * i, *row(i)))
            )
        parts.append(ulog_message(b"P", b"\x13float MC_ROLLRATE_P" + struct.pack("<f", i // 3)))
    parts += [
        ulog_message(b"L", b"4" + bytes(8) + b"\x1b[1m<script>"),
        ulog_message(b"M", b"\0\x1auint8_t[1] metadata_events\0"),
        ulog_message(b"O", b"\5\0"),
    ]
    return [b"".join(parts), samples.ulog(3).content * 2]


opened = from_file("log", use)

TARGETS = {
    "tlog": Target(opened, tlogs, 30),
    "tlog_messages": Target(lambda data, to: opened(with_good_checksums(data), to), tlogs, 40),
    "dataflash": Target(opened, dataflash_logs, 40),
    "dataflash_text": Target(opened, text_logs, 40),
    "ulog": Target(opened, ulogs, 40),
}
