"""Plotted curves as a spreadsheet, in the units that the plots show."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gcs.logs.progress import ProgressReporter
from gcs.telemetry.store import Series
from onboard.common.errors import MavdeckError
from onboard.common.files import replacing
from onboard.common.spreadsheets import inert

_BATCH_ROWS = 4096


def write_curves(path: Path, curves: Mapping[str, Series], progress: ProgressReporter) -> None:
    """A line for each time at which any has a sample. Nothing is interpolated."""
    times_s = np.unique(np.concatenate([np.empty(0), *(each.t for each in curves.values())]))
    if not len(times_s):
        raise MavdeckError("the curves have no samples in this span")
    # Messages that arrived together have one time, and each still gets a line.
    repeats = np.zeros(len(times_s), int)
    for t, _, _ in curves.values():
        repeats = np.maximum(repeats, t.searchsorted(times_s, "right") - t.searchsorted(times_s))
    times_s = np.repeat(times_s, repeats)
    table = np.full((len(times_s), len(curves)), np.nan)
    for column, (t, values, _) in zip(table.T, curves.values(), strict=True):
        column[times_s.searchsorted(t) + np.arange(len(t)) - t.searchsorted(t)] = values
    names = [f"{name} ({each.unit})" if each.unit else name for name, each in curves.items()]
    with replacing(path) as file:
        file.write(_heading(["time_s", *map(inert, names)]))
        for first in range(0, len(table), _BATCH_ROWS):
            progress(first / len(table))
            batch = (each[first : first + _BATCH_ROWS].tolist() for each in (times_s, table))
            file.write("".join(map(_line, *batch)).encode())


def _heading(names: list[str]) -> bytes:
    csv.writer(text := io.StringIO()).writerow(names)
    return text.getvalue().encode("utf-8-sig")  # by which Excel knows how to read the °


def _line(t_s: float, values: list[float]) -> str:
    return ",".join([f"{t_s:.6f}", *(f"{v:.16g}" if v == v else "" for v in values)]) + "\r\n"
