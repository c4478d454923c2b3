"""From a path to a log, whatever the file is called."""

import re
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gcs.logs.log import Log
from gcs.logs.mapping import map_file
from gcs.logs.progress import Cancelled, ProgressReporter, moving_while_compiling
from onboard.common.errors import MavdeckError
from onboard.common.files import decode_text
from onboard.geometry.arrays import Array

MAX_WIDE_TEXT_BYTES = 2**30

_HEAD_BYTES = 2**16
_SEARCHED_BYTES = 2**22
_ULOG_MAGIC = b"ULog\x01\x12\x35"
_DATAFLASH_MAGIC = b"\xa3\x95"
# What follows the magic, for a file whose first bytes are lost.
_ULOG_FORMAT = re.compile(rb"F\w{1,99}:uint64_t timestamp;")
_DATAFLASH_FORMAT = re.compile(rb"\xa3\x95\x80..[A-Z][\w\0]{3}[A-Za-z\0]{16}.{64}\xa3\x95", re.S)
_TEXT_FORMAT = re.compile(rb'FMT"? *([,;\t|])[ "]*\d+[ "]*\1[ "]*\d+[ "]*\1')
_TEXT_RECORDS = re.compile(rb"(?:\n[A-Z][A-Z\d]{1,3}, -?\d[^\n]{0,999}){9}")
_ARCHIVES = {
    b"\x1f\x8b\x08": "gzip",
    b"PK\x03\x04": "zip",
    b"BZh": "bzip2",
    b"\xfd7zXZ\0": "xz",
    b"7z\xbc\xaf\x27\x1c": "7-Zip",
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"Rar!\x1a\x07": "RAR",
}
_DATA_SETS = (b"\x89MCAP", b"#ROSBAG")
_OTHER_FILES = (*_ARCHIVES, *_DATA_SETS)
_TAR_MAGIC, _TAR_MAGIC_AT = (b"ustar\x0000", b"ustar  \0"), 257


def load(
    path: str | Path,
    progress: Callable[[float], None] | None = None,
    cancel: threading.Event | None = None,
) -> Log:
    """Read a whole log. `progress` hears fractions from 0 to 1; `cancel` raises `Cancelled`."""
    file = path if isinstance(path, Path) else Path(path)
    with moving_while_compiling(progress) as report, np.errstate(all="ignore"):
        step = ProgressReporter(report, cancel)
        step(0.0)
        try:
            log = _read(map_file(file), step)
            if progress:  # on a thread, so that the window will not have to wait
                log.narrate()
        except Cancelled:
            raise
        except MavdeckError as error:
            raise MavdeckError(f"{path}: {error}") from None
        except OSError as error:
            raise MavdeckError(f"cannot read {path}: {error.strerror}") from None
        except MemoryError:
            raise MavdeckError(f"{path}: there is not enough memory to open it") from None
        step(1.0)
    log.path = file
    return log


def _read(buffer: Array, progress: ProgressReporter) -> Log:
    # Each reader is imported once it is needed, since numba is slow to load.
    first = buffer[: _TAR_MAGIC_AT + 8].tobytes()
    _refuse_other_files(first)
    if first.startswith(_ULOG_MAGIC):
        return _read_ulog(buffer, progress)
    if first.startswith(_DATAFLASH_MAGIC + b"\x80"):
        return _read_dataflash(buffer, progress)
    if found := _TEXT_FORMAT.search(first):
        return _read_dataflash(buffer, progress, found)
    from gcs.logs import tlog

    # Before looking further in: a tlog may hold the download of another log.
    if tlog.has_frames(buffer[:_HEAD_BYTES]):
        return tlog.read(buffer, progress)
    head = buffer[:_HEAD_BYTES].tobytes()
    if not _TEXT_FORMAT.search(head) and _TEXT_FORMAT.search(decode_text(head).encode()):
        buffer = _as_utf8(buffer)
    start = buffer[:_SEARCHED_BYTES]
    if found := _TEXT_FORMAT.search(start.data):
        return _read_dataflash(buffer, progress, found)
    if _DATAFLASH_FORMAT.search(start.data):
        return _read_dataflash(buffer, progress)
    if _ULOG_FORMAT.search(start.data):
        return _read_ulog(buffer, progress)
    if tlog.has_frames(start):
        return tlog.read(buffer, progress)
    if head.count(_DATAFLASH_MAGIC) > 100 or _TEXT_RECORDS.search(head):
        raise MavdeckError("this DataFlash log has lost the FMT records that define its messages")
    raise MavdeckError("this is not a flight log (.tlog, DataFlash .bin or .log, or ULog)")


def _refuse_other_files(first: bytes) -> None:
    """They may hold a log's bytes, which would open as a damaged one."""
    if first.startswith(_DATA_SETS):
        raise MavdeckError("this is an MCAP or a ROS bag, not a flight log: open it with --replay")
    if first.startswith(_OTHER_FILES) or first.startswith(_TAR_MAGIC, _TAR_MAGIC_AT):
        kind = next((name for magic, name in _ARCHIVES.items() if first.startswith(magic)), "tar")
        raise MavdeckError(f"this is an archive ({kind}), not a flight log: unpack it first")


def _as_utf8(buffer: Array) -> Array:
    if len(buffer) > MAX_WIDE_TEXT_BYTES:
        raise MavdeckError("a UTF-16 log over 1 GB must be saved as UTF-8 first")
    return np.frombuffer(decode_text(buffer.tobytes()).encode(), np.uint8)


def _read_ulog(buffer: Array, progress: ProgressReporter) -> Log:
    from gcs.logs import ulog

    return ulog.read(buffer, progress)


def _read_dataflash(
    buffer: Array, progress: ProgressReporter, first_line: re.Match[bytes] | None = None
) -> Log:
    from gcs.logs import dataflash, dataflash_binary, dataflash_text

    scanning = progress.part(0.0, 0.4)
    if first_line:
        scanned = dataflash_text.scan(buffer, first_line.start(), first_line.start(1), scanning)
    else:
        scanned = dataflash_binary.scan(buffer, scanning)
    return dataflash.read(scanned, progress.part(0.4, 1.0))
