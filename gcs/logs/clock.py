"""From a log's stamps to one clock that starts at zero and survives jumps and damage."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from onboard.common.kernels import kernel
from onboard.geometry.arrays import Array

_SLACK_US = 2e6  # messages are logged a little out of order
_LONGEST_GAP_US = 6 * 3600e6  # a longer silence is a clock being set
_LOOK_AHEAD = 1000
_EXACT_US = 2.0**53  # 285 years; beyond it a float loses microseconds
_YEAR_2001_S, _YEAR_2100_S = 978_307_200, 4_102_444_800


class StampColumn(NamedTuple):
    offset: int = 0
    size: int = 0  # none
    unit_us: int = 1


def stamp_column(dtype: np.dtype[Any], field: str, unit_us: int = 1) -> StampColumn:
    fields = dtype.fields
    if not fields or field not in fields or fields[field][0].kind not in "iu":
        return StampColumn()
    return StampColumn(fields[field][1], fields[field][0].itemsize, unit_us)


class Clock(NamedTuple):
    duration_s: float
    jumps: int
    strays: int  # single stamps that were far from their neighbours

    def warnings(self) -> list[str]:
        times = "once" if self.jumps == 1 else f"{self.jumps:,} times"
        return [f"The log's clock jumps {times}; time runs on across each jump."] * (self.jumps > 0)


@kernel()
def _is_stray(records: Array, at: int, last_us: float) -> bool:
    """Whether the stamps soon leap back to where they were."""
    previous = records[at].time
    half = abs(previous - last_us) / 2
    for i in range(at + 1, min(at + _LOOK_AHEAD, len(records))):
        stamp = records[i].time
        if 0 < stamp < _EXACT_US:
            if -_SLACK_US <= stamp - last_us <= half and abs(stamp - previous) > half:
                return True
            previous = stamp
    return at == len(records) - 1 and previous < last_us


@kernel()
def _steady(records: Array, start_us: float) -> tuple[float, int, int]:
    last = zero = start_us
    jumps = strays = 0
    for i in range(len(records)):
        stamp = records[i].time
        if not 0 < stamp < _EXACT_US:
            stamp = last
        elif last < 0:
            last = zero = stamp
        elif abs(stamp - last) > _SLACK_US:
            if _is_stray(records, i, last):
                strays += 1
                stamp = last
            elif not 0 < stamp - last < _LONGEST_GAP_US:
                jumps += 1
                zero, last = stamp - (last - zero), stamp
        last = max(last, stamp)
        records[i].time = max(stamp - zero, 0.0) / 1e6
    return (last - zero) / 1e6, jumps, strays


def settle(records: Array, start_us: float = -1.0) -> Clock:
    """Turn the records' stamps into seconds from `start_us`, or else from the first of them.

    A record with no stamp, or a stray one, takes the time of its place in the file.
    """
    return Clock(*_steady(records, float(start_us)))


@kernel()
def _read_stamps(buffer: Array, records: Array, columns: Array) -> None:
    for i in range(len(records)):
        record = records[i]
        group = record.group  # unpacking its row would count references
        offset, size, unit_us = columns[group, 0], columns[group, 1], columns[group, 2]
        value = np.int64(0)
        for k in range(size):
            value |= np.int64(buffer[record.offset + offset + k]) << 8 * k
        record.time = value * unit_us


def read_stamps(buffer: Array, records: Array, columns: Sequence[StampColumn]) -> None:
    """For formats that keep the stamp in the payload. `columns` is by group."""
    _read_stamps(buffer, records, np.array(columns, np.int64))


def start_date(unix_s: Array, t_s: Array) -> float | None:
    """The date of time zero that most of some dated samples agree on, if any is believable."""
    starts = (unix_s - t_s)[(unix_s > _YEAR_2001_S) & (unix_s < _YEAR_2100_S)]
    starts.sort()
    return max(starts.item(len(starts) // 2), 0.0) if len(starts) else None
