"""A loop's setpoint and response out of the store: in SI units, and on the vehicle's clock."""

import math
from typing import NamedTuple

import numpy as np

from gcs.telemetry.store import Rows, Store, Table
from gcs.tuning import timing
from gcs.tuning.profiles import Binding, Signal, SignalPair
from onboard.geometry.arrays import Array, euler_from_quaternions

LEAST_RATE_HZ = 20

_STAMPS = {"time_boot_ms": 1e-3, "time_usec": 1e-6}
_LOG_STAMPS = {"timestamp", "TimeUS", "TimeMS"}  # an on-board log's times are these already
_SAME_CLOCK_S = 1.0
_RECENT_S = 3.0
_MOVE_SAMPLES = 10
# The bits of POSITION_TARGET_LOCAL_NED's `type_mask` that say a field is not in use.
_IGNORE_BITS = {name: 1 << bit for bit, name in enumerate(("x", "y", "z", "vx", "vy", "vz"))}


class Trace(NamedTuple):
    t: Array  # rising
    values: Array

    @property
    def rate_hz(self) -> float:
        return timing.sample_rate_hz(self.t)

    def where(self, keep: Array | slice) -> "Trace":
        return Trace(self.t[keep], self.values[keep])

    def liveliest(self, span_s: float) -> slice:
        """The stretch of that length in which it moves most."""
        if len(self.t) <= _MOVE_SAMPLES or self.t[-1] - self.t[0] <= span_s:
            return slice(None)
        moves = self.values[_MOVE_SAMPLES:] - self.values[:-_MOVE_SAMPLES]
        travel = np.cumsum(np.pad(moves**2, _MOVE_SAMPLES // 2))
        ends = self.t.searchsorted(self.t + span_s)
        ends = ends[ends < len(self.t)]
        start = int((travel[ends] - travel[: len(ends)]).argmax())
        return slice(start, int(ends[start]) + 1)


class TrackingSignals(NamedTuple):
    setpoint: Trace
    response: Trace
    source: SignalPair

    @property
    def rate_hz(self) -> float:
        return min(self.setpoint.rate_hz, self.response.rate_hz)

    @property
    def rms_error(self) -> float | None:
        error = self.error().values
        return float(np.sqrt(np.mean(error**2))) if len(error) else None

    def recent_rate_hz(self, now_s: float) -> float:
        """Of the slower signal in the last seconds; 0 once it has stopped."""
        return min(trace.where(trace.t > now_s - _RECENT_S).rate_hz for trace in self[:2])

    def at_full_rate(self) -> "TrackingSignals":
        """Without the stretches in which the streams ran slower."""
        setpoint, response = (trace.where(timing.at_full_rate(trace.t)) for trace in self[:2])
        return TrackingSignals(setpoint, response, self.source)

    def error(self) -> Trace:
        """Setpoint less response, wherever a setpoint lies close to a response."""
        setpoint, response = self.setpoint, self.response
        if len(setpoint.t) < 2:
            return Trace(np.empty(0), np.empty(0))
        after = setpoint.t.searchsorted(response.t).clip(1, len(setpoint.t) - 1)
        nearest_s = np.abs([setpoint.t[after] - response.t, setpoint.t[after - 1] - response.t])
        t, values = response.where(nearest_s.min(0) <= 1.5 / max(setpoint.rate_hz, 0.1))
        return Trace(t, np.interp(t, *setpoint) - values)


class _Samples(NamedTuple):
    arrival_s: Array
    values: Array
    stamped: tuple[Array, float] | None
    is_from_log: bool


def rate_problem(rate_hz: float) -> str | None:
    if rate_hz >= 0.85 * LEAST_RATE_HZ:  # allowing for lost samples
        return None
    return f"Sample rate too low: {rate_hz:.2g} Hz, where {LEAST_RATE_HZ} Hz or more is needed."


def _columns(table: Table, signal: Signal) -> list[str]:
    if signal.angle is None:
        return [signal.field]
    is_array = signal.field in (table.all_rows().data.dtype.names or ())
    return [f"{signal.field}[{i}]" if is_array else f"{signal.field}{i + 1}" for i in range(4)]


def is_present(store: Store, signal: Signal) -> bool:
    table = store.table(signal.table)
    return bool(table and table.count and set(_columns(table, signal)) <= set(table.fields()))


def _values(table: Table, rows: Rows, signal: Signal) -> Array:
    parts = [table.column(rows, name).values for name in _columns(table, signal)]
    if parts[0].dtype.kind not in "fiub":
        return np.full(len(rows.t), np.nan)
    with np.errstate(all="ignore"):
        if signal.angle is None:
            values = parts[0].astype(np.float64) * signal.to_si
        else:
            q = np.column_stack(parts).astype(np.float64)
            values = euler_from_quaternions(q / np.linalg.norm(q, axis=1, keepdims=True))
            values = values[:, signal.angle] * np.sign(signal.to_si)
    if table.name == "POSITION_TARGET_LOCAL_NED":
        values[rows.data["type_mask"] & _IGNORE_BITS.get(signal.field, 0) != 0] = np.nan
    return values


def _samples(store: Store, signal: Signal, from_s: float, to_s: float) -> _Samples:
    table = store.table(signal.table)
    assert table is not None
    rows = table.rows(from_s, to_s)
    names = set(rows.data.dtype.names or ())
    stamped = None
    for field in _STAMPS.keys() & names:
        stamped = timing.from_stamps(rows.t, rows.data[field] * _STAMPS[field])
    return _Samples(rows.t, _values(table, rows, signal), stamped, bool(names & _LOG_STAMPS))


def _trace(t_s: Array, values: Array) -> Trace:
    usable = np.abs(values) < 1e9  # also not NaN
    t_s, first = np.unique(t_s[usable], return_index=True)
    return Trace(t_s, values[usable][first])


def _times(samples: _Samples, exact: bool) -> Array:
    if samples.stamped:
        return samples.stamped[0] + samples.stamped[1]
    if samples.is_from_log or not exact:
        return samples.arrival_s
    t_s = samples.arrival_s.copy()
    fast = timing.at_full_rate(t_s)
    t_s[fast] = timing.without_jitter(t_s[fast])
    return t_s


def read_trace(store: Store, signal: Signal, from_s: float, to_s: float) -> Trace:
    samples = _samples(store, signal, from_s, to_s)
    return _trace(_times(samples, True), samples.values)


def _read_pair(
    store: Store, pair: SignalPair, span: tuple[float, float], exact: bool
) -> TrackingSignals:
    wanted, got = (_samples(store, signal, *span) for signal in pair)
    wanted_s = _times(wanted, exact)
    got_s = wanted_s if pair.setpoint.table == pair.response.table else _times(got, exact)
    if wanted.stamped and got.stamped:
        skew_s = got.stamped[1] - wanted.stamped[1]
        if abs(skew_s) < _SAME_CLOCK_S:
            wanted_s = wanted_s + skew_s
    count = min(len(got_s), len(got.values))  # a live table may have grown in between
    return TrackingSignals(
        _trace(wanted_s, wanted.values), _trace(got_s[:count], got.values[:count]), pair
    )


def _unwrapped(tracking: TrackingSignals) -> TrackingSignals:
    setpoint, response = (Trace(t, np.unwrap(angles)) for t, angles in tracking[:2])
    if len(setpoint.t) and len(response.t):
        apart = np.interp(response.t, *setpoint) - response.values
        response = Trace(response.t, response.values + math.tau * np.round(apart / math.tau))
    return TrackingSignals(setpoint, response, tracking.source)


def read_tracking(
    store: Store, binding: Binding, from_s: float, to_s: float, exact: bool = True
) -> TrackingSignals | None:
    """From the pair of signals with the most samples in the span, or None if there is no pair.

    Unless `exact`, messages without a stamp keep their times of arrival, which is quicker.
    """
    found = [
        _read_pair(store, pair, (from_s, to_s), exact)
        for pair in binding.signals
        if is_present(store, pair.setpoint) and is_present(store, pair.response)
    ]
    if not found:
        return None

    def worth(tracking: TrackingSignals) -> float:
        """A fast trace of a part of the span tells more than a slow one of all of it."""
        count = min(len(tracking.setpoint.t), len(tracking.response.t))
        return count * tracking.rate_hz**2

    most = max(map(worth, found))
    best = next(tracking for tracking in found if worth(tracking) >= 0.8 * most)
    return _unwrapped(best) if binding.loop == "attitude" else best
