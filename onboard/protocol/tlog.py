"""Writing the standard telemetry log: a big-endian stamp in Unix microseconds, then a frame."""

import struct

_STAMP = struct.Struct(">Q")
OUTGOING = 3  # in the stamp's two low bits, as MAVProxy marks what the station sent


def tlog_record(unix_s: float, frame: bytes, outgoing: bool = False) -> bytes:
    return _STAMP.pack(round(unix_s * 1e6) & ~3 | (OUTGOING if outgoing else 0)) + frame
