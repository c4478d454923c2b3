"""From a path to a log, whatever the file is called."""

import mmap
import re
import stat
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gcs.logs.log import Log
from gcs.logs.progress import Cancelled, Progress
from onboard.common.errors import MavdeckError
from onboard.common.files import decode_text
from onboard.geometry.arrays import Array

MAX_LOG_BYTES = 8 * 2**30
MAX_WIDE_TEXT_BYTES = 2**30

_MAPPED_FROM_BYTES = 2**17  # less is quicker to copy
_HEAD_BYTES = 2**16
_SEARCHED_BYTES = 2**22
_ULOG_MAGIC = b"ULog\x01\x12\x35"
# What follows the magic, for a file whose first bytes are lost.
_ULOG_FORMAT = re.compile(rb"F\w+:uint64_t timestamp;")
_DATAFLASH_START = b"\xa3\x95\x80"
_DATAFLASH_FORMAT = re.compile(rb"\xa3\x95\x80..[A-Z][\w\0]{3}[A-Za-z\0]{16}.{64}\xa3\x95", re.S)
_TEXT_FORMAT = re.compile(rb"FMT([,;\t] ?)\d+\1\d+\1")


def load(
    path: str | Path,
    progress: Callable[[float], None] | None = None,
    cancel: threading.Event | None = None,
) -> Log:
    """Read a whole log. `progress` hears fractions from 0 to 1; `cancel` raises `Cancelled`."""
    step = Progress(progress, cancel)
    step(0.0)
    file = path if isinstance(path, Path) else Path(path)
    try:
        # The mapping goes with its last reference, and the log holds none.
        with np.errstate(all="ignore"):
            log = _read(_map(file), step)
    except Cancelled:
        raise
    except MavdeckError as error:
        raise MavdeckError(f"{path}: {error}") from None
    except OSError as error:
        raise MavdeckError(f"cannot read {path}: {error.strerror}") from None
    except MemoryError:
        raise MavdeckError(f"{path}: there is not enough memory to open it") from None
    log.path = file
    step(1.0)
    return log


def _map(path: Path) -> mmap.mmap | bytes:
    status = path.stat()
    size = status.st_size
    if not stat.S_ISREG(status.st_mode):
        raise MavdeckError("this is a folder or a device, not a log file")
    if size == 0:
        raise MavdeckError("the file is empty")
    if size > MAX_LOG_BYTES:
        raise MavdeckError(f"the file is over the limit of {MAX_LOG_BYTES >> 30} GB for a log")
    with path.open("rb", buffering=0) as file:
        if size < _MAPPED_FROM_BYTES:
            return file.readall()
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _as_utf8(content: mmap.mmap | bytes) -> Array:
    if len(content) > MAX_WIDE_TEXT_BYTES:
        raise MavdeckError("a UTF-16 log over 1 GB must be saved as UTF-8 first")
    return np.frombuffer(decode_text(content[:]).encode(), np.uint8)


def _read(content: mmap.mmap | bytes, progress: Progress) -> Log:
    # Imported here, since numba is slow to load.
    from gcs.logs import dataflash, dataflash_binary, dataflash_text, tlog, ulog

    buffer = np.frombuffer(content, np.uint8)
    if content[: len(_ULOG_MAGIC)] == _ULOG_MAGIC:
        return ulog.read(buffer, progress)
    scanning, reading = progress.part(0.0, 0.4), progress.part(0.4, 1.0)
    if content[: len(_DATAFLASH_START)] == _DATAFLASH_START:
        return dataflash.read(dataflash_binary.scan(buffer, scanning), reading)
    # Before looking further in: a tlog may hold the download of another log.
    if tlog.has_frames(buffer[:_HEAD_BYTES]):
        return tlog.read(buffer, progress)
    head = content[:_HEAD_BYTES]
    if not _TEXT_FORMAT.search(head) and _TEXT_FORMAT.search(decode_text(head).encode()):
        buffer = _as_utf8(content)
    start = buffer[:_SEARCHED_BYTES]
    if found := _TEXT_FORMAT.search(start.data):
        return dataflash.read(dataflash_text.scan(buffer, found.start(), scanning), reading)
    if _DATAFLASH_FORMAT.search(start.data):
        return dataflash.read(dataflash_binary.scan(buffer, scanning), reading)
    if _ULOG_FORMAT.search(start.data):
        return ulog.read(buffer, progress)
    if tlog.has_frames(start):
        return tlog.read(buffer, progress)
    raise MavdeckError("this is not a flight log (.tlog, DataFlash .bin or .log, or ULog)")
