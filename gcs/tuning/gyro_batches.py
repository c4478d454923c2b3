"""Gyro samples that a log holds in arrays, at the sensor's rate: batches and FIFO reads."""

from typing import NamedTuple

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Rows, Store
from onboard.geometry.arrays import Array

_GYRO = 1  # as ISBH.type
_AFTER_FILTERS = 2  # INS_LOG_BAT_OPT, of whose lowest three bits only this one is set
_RATES_HZ = (50.0, 40_000.0)
_LEAST_SAMPLES = 128


class GyroRuns(NamedTuple):
    """Stretches of evenly spaced samples, with pauses between them."""

    source: str
    rate_hz: float
    runs: list[tuple[float, Array]]  # when each begins, and its samples in rad/s
    is_filtered: bool


def gyro_runs(flight: Flight, axis: int, from_s: float, to_s: float) -> GyroRuns | None:
    """Of the first gyro, about the body's axis 0, 1 or 2."""
    field = "xyz"[axis]
    with np.errstate(all="ignore"):
        found = _batches(flight, field) or _fifo(flight.store, field)
    if found is None:
        return None
    runs = []
    for start_s, values in found.runs:
        edges = np.clip((np.array((from_s, to_s)) - start_s) * found.rate_hz, 0, len(values))
        first, end = edges.astype(int).tolist()
        if end - first >= _LEAST_SAMPLES and (np.abs(values[first:end]) < 1e6).all():
            runs.append((start_s + first / found.rate_hz, values[first:end]))
    return found._replace(runs=runs) if runs else None


def _rows(store: Store, name: str, numbers: str, array: str = "") -> Rows | None:
    """None unless it has these fields: a log describes its own messages, and may be damaged."""
    if (table := store.table(name)) is None or not table.count:
        return None
    rows = table.all_rows()
    for field in (*numbers.split(), *array.split()):
        if field not in (rows.data.dtype.names or ()):
            return None
        if rows.data[field].dtype.kind not in "fiu" or rows.data[field].ndim != 1 + (
            field == array
        ):
            return None
    return rows


def _usual_rate_hz(rates_hz: Array) -> float | None:
    usable = rates_hz[(rates_hz >= _RATES_HZ[0]) & (rates_hz <= _RATES_HZ[1])]
    return float(np.median(usable)) if len(usable) else None


def _batches(flight: Flight, field: str) -> GyroRuns | None:
    """ArduPilot writes each batch after it was taken: a header, then numbered pieces."""
    headers = _rows(flight.store, "ISBH", "TimeUS N type instance mul SampleUS smp_rate")
    pieces = _rows(flight.store, "ISBD", "N seqno", field)
    if headers is None or pieces is None or not (is_gyro := headers.data["type"] == _GYRO).any():
        return None
    # Where both are logged, the filtered samples have the higher instances.
    is_first = is_gyro & (headers.data["instance"] == headers.data["instance"][is_gyro].min())
    if (rate_hz := _usual_rate_hz(headers.data["smp_rate"][is_first])) is None:
        return None
    runs, ends_s = [], np.append(headers.t[1:], np.inf)
    for at in np.flatnonzero(is_first).tolist():
        header, t_s = headers.data[at], float(headers.t[at])
        near = pieces.data[pieces.t.searchsorted(t_s) : pieces.t.searchsorted(ends_s[at], "right")]
        own = near[near["N"] == header["N"]]
        own = own[np.logical_and.accumulate(own["seqno"] == np.arange(len(own)))]  # up to a loss
        start_s = t_s - (float(header["TimeUS"]) - float(header["SampleUS"])) / 1e6
        if abs(header["smp_rate"] / rate_hz - 1) < 0.05 and np.isfinite(start_s):
            runs.append((start_s, own[field].ravel() / np.float64(header["mul"])))
    options = flight.parameters.get("INS_LOG_BAT_OPT", 0)
    return GyroRuns(f"ISBD.{field}", rate_hz, runs, options % 8 == _AFTER_FILTERS)


def _fifo(store: Store, field: str) -> GyroRuns | None:
    """PX4 stamps each read with the time of its last sample."""
    name = "sensor_gyro_fifo"
    rows = _rows(store, name, "timestamp_sample dt scale samples", field)
    if rows is None or (rate_hz := _usual_rate_hz(1e6 / rows.data["dt"])) is None:
        return None
    data, width = rows.data, rows.data[field].shape[1]
    counts = np.nan_to_num(data["samples"]).clip(0, width).astype(int)
    values = (data[field] * data["scale"][:, None])[np.arange(width) < counts[:, None]]
    passed = np.diff(data["timestamp_sample"].astype(np.float64)) * rate_hz / 1e6
    starts = np.append(0, 1 + np.flatnonzero(~(np.abs(passed - counts[1:]) < 0.75 * counts[1:])))
    runs = np.split(values, (np.cumsum(counts) - counts)[starts[1:]])
    starts_s = (rows.t - counts / rate_hz)[starts].tolist()
    return GyroRuns(f"{name}.{field}", rate_hz, list(zip(starts_s, runs, strict=True)), False)
