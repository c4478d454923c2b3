"""A log's bytes in memory, and giving back those that have been read."""

import mmap
import stat
from pathlib import Path

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

MAX_LOG_BYTES = 8 * 2**30

_MAPPED_FROM_BYTES = 2**17  # less is quicker to copy


def map_file(path: Path) -> Array:
    """Read-only. The mapping goes with the last view of it."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise MavdeckError("this is a folder or a device, not a log file")
    if status.st_size == 0:
        raise MavdeckError("the file is empty")
    if status.st_size > MAX_LOG_BYTES:
        raise MavdeckError(f"the file is over the limit of {MAX_LOG_BYTES >> 30} GB for a log")
    with path.open("rb", buffering=0) as file:
        if status.st_size < _MAPPED_FROM_BYTES:
            return np.frombuffer(file.readall(), np.uint8)
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)


def scratch(size: int) -> Array:
    """Memory that `release` can give back in parts."""
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), np.uint8)


def release(buffer: Array, end: int) -> None:
    """Give back the pages before `end`. A file's return if they are read again; scratch is lost."""
    mapping = getattr(buffer.base, "obj", None)
    if isinstance(mapping, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED, 0, end - end % mmap.PAGESIZE)
