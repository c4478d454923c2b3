"""Small logs of each format, built record by record so that tests know where each one ends."""

import struct
from typing import NamedTuple

import numpy as np

from gcs.logs import load
from gcs.telemetry.state import Quantity, default_series, history, status
from onboard.protocol.framing import Encoder
from onboard.protocol.tlog import tlog_record

START_S = 1_700_000_000.0
SAMPLES = 12


class Sample(NamedTuple):
    head: list[bytes]
    rows: list[bytes]  # the i-th holds the value i + 1 at 0.1 × i seconds
    series: str
    count_name: str

    @property
    def content(self):
        return b"".join(self.head + self.rows)


def opened(folder, content, **options):
    path = folder / "log"  # no suffix: the content must tell the format
    path.write_bytes(content)
    return load(path, **options)


def use(log):
    """All that the window would do with it."""
    for name in log.names():
        log.series(name)
    for flight in log.flights:
        status(flight, log.duration_s)
        default_series(flight)
        for quantity in Quantity:
            history(flight, quantity)
        for table in flight.store.tables():
            assert (np.diff(table.all_rows().t, prepend=0, append=log.duration_s) >= 0).all()


def said(t_s, name, /, system=1, component=1, version=2, **fields):
    return tlog_record(START_S + t_s, Encoder(system, component, version).encode(name, **fields))


def tlog(n=SAMPLES):
    rows = [said(i / 10, "ATTITUDE", version=1 + i % 2, roll=i + 1) for i in range(n)]
    return Sample([said(0, "HEARTBEAT", autopilot=3, type=2)], rows, "ATTITUDE.roll", "ATTITUDE")


def fmt(type_, length, name, codes, labels):
    texts = (text.encode() for text in (name, codes, labels))
    return b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", type_, length, *texts)


def dataflash(n=SAMPLES):
    rows = [b"\xa3\x95\x01" + struct.pack("<Qf", 10**6 + i * 10**5, i + 1) for i in range(n)]
    return Sample([fmt(1, 15, "ATT", "Qf", "TimeUS,Roll")], rows, "ATT.Roll", "ATT")


def dataflash_text(n=SAMPLES):
    rows = [f"ATT, {10**6 + i * 10**5}, {i + 1}.00\n".encode() for i in range(n)]
    return Sample([b"FMT, 1, 15, ATT, Qf, TimeUS,Roll\n"], rows, "ATT.Roll", "ATT")


def ulog_message(letter, payload):
    return struct.pack("<Hc", len(payload), letter) + payload


def ulog(n=SAMPLES):
    head = [
        b"ULog\x01\x12\x35\x01" + struct.pack("<Q", 10**6),
        ulog_message(b"B", bytes(40)),
        ulog_message(b"F", b"pose:uint64_t timestamp;float x;uint8_t[4] _padding0;"),
        ulog_message(b"A", b"\0\7\0pose"),
    ]
    rows = [ulog_message(b"D", struct.pack("<HQf", 7, 10**6 + i * 10**5, i + 1)) for i in range(n)]
    return Sample(head, rows, "pose.x", "pose/0")


BUILDERS = [tlog, dataflash, dataflash_text, ulog]
