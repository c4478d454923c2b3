"""Series as they are plotted: in the units that people read, and no more points than pixels.

A curve's name is a series, then any operations: `ATT.DesRoll | minus ATT.Roll | smoothed`.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gcs.telemetry.store import Series, Store
from gcs.views.display import display_unit, format_number, format_value, is_plottable
from gcs.views.health import STALE_S
from gcs.views.named_values import named_unit
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

THEN = " | "
PER_SECOND, SMOOTHED, MINUS = "per second", "smoothed", "minus "

_MOST_OPERATIONS = 12
_SMOOTH_S = 0.5
_BLOCK = 64  # samples that share a lowest and a highest value in a long curve's outline
_GAP_SAMPLES = 10
_HUGE = 1e30  # some autopilots say "unknown" with the largest float


class Figures(NamedTuple):
    low: float
    high: float
    mean: float
    sigma: float
    unit: str

    def __str__(self) -> str:
        low, high, mean, sigma = map(format_number, self[:4])
        return f"{low} … {high}  mean {mean}  σ {sigma} {self.unit}".strip()


class Curve:
    def __init__(self, series: Series) -> None:
        self.t, self._values, self._own_unit = series
        self.unit, self._factor = display_unit(series.unit)

    def values(self, span: slice = slice(None)) -> Array:
        """In `unit`, and NaN where they are no numbers."""
        with np.errstate(all="ignore"):
            values = np.multiply(self._values[span], self._factor, dtype=np.float64)
        if len(values) and not -_HUGE < values.min() <= values.max() < _HUGE:
            values[np.abs(values) > _HUGE] = np.nan
        return values

    def between(self, from_s: float, to_s: float) -> slice:
        return slice(int(self.t.searchsorted(from_s)), int(self.t.searchsorted(to_s, "right")))

    def cut(self, from_s: float, to_s: float) -> Series:
        """A copy, in `unit`."""
        inside = self.between(from_s, to_s)
        return Series(self.t[inside].copy(), self.values(inside), self.unit)

    def reading(self, at_s: float) -> tuple[float, str] | None:
        """The time and the text of the last value at or before `at_s`."""
        last = int(self.t.searchsorted(at_s, "right")) - 1
        if last < 0:
            return None
        return float(self.t[last]), format_value(self._values[last], self._own_unit)

    def figures(self, from_s: float, to_s: float) -> Figures | None:
        values = self.values(self.between(from_s, to_s))
        if not len(values := values[~np.isnan(values)]):
            return None
        return Figures(values.min(), values.max(), values.mean(), values.std(), self.unit)

    def drawn(self, from_s: float, to_s: float, buckets: int) -> Series:
        """The lowest and highest value of each bucket, so that no spike is lost.

        One more sample at each end takes the line to the edges. NaN breaks it at an outage.
        """
        inside = self.between(from_s, to_s)
        first, end = max(inside.start - 1, 0), min(inside.stop + 1, len(self.t))
        bucket_s = (to_s - from_s) / buckets
        if end - first <= 2 * buckets:
            t, values = self.t[first:end], self.values(slice(first, end))
            gaps = self._outages(np.diff(t), 0.0) + 1
        else:
            # On a grid that stands still, or the line would shimmer as it scrolls.
            edges_s = (math.floor(from_s / bucket_s) + np.arange(-1, buckets + 2)) * bucket_s
            edges_s[0] = -np.inf
            starts = self.t.searchsorted(edges_s).clip(first, end - 1)
            starts = np.concatenate(([first], starts[1:][starts[1:] > starts[:-1]]))
            t = np.repeat(self.t[starts], 2)
            values = np.column_stack(self._extremes(starts, end))
            # Highest first where it falls, or a slope would become a saw.
            falls = np.flatnonzero(values[1:, 0] < values[:-1, 0]) + 1
            values[falls] = values[falls, ::-1]
            values = values.ravel()
            silences_s = self.t[starts[1:]] - self.t[starts[1:] - 1]
            gaps = 2 * self._outages(silences_s, 2 * bucket_s) + 2
        if len(gaps):
            t, values = np.insert(t, gaps, t[gaps]), np.insert(values, gaps, np.nan)
        return Series(t, values, self.unit)

    def _extremes(self, starts: Array, end: int) -> tuple[Array, Array]:
        first = int(starts[0])
        if end - first < 4 * _BLOCK * len(starts):
            low = high = self.values(slice(first, end))
            starts = starts - first
        else:  # which may move a spike by a block, a quarter of an average bucket at most
            low, high = (each[first // _BLOCK : -(-end // _BLOCK)] for each in self._outline)
            starts = starts // _BLOCK - first // _BLOCK
        return np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)

    @cached_property
    def _outline(self) -> tuple[Array, Array]:
        values, starts = self.values(), np.arange(0, len(self.t), _BLOCK)
        return np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)

    def _outages(self, silences_s: Array, least_s: float) -> Array:
        """Which of them are too long to be the pace of a slow message."""
        if len(long := np.flatnonzero(silences_s > max(STALE_S, least_s))):
            at = np.arange(1, len(self.t), len(self.t) // 100 + 1)
            usual_s = np.sort(self.t[at] - self.t[at - 1])[3 * len(at) // 4]
            return long[silences_s[long] > _GAP_SAMPLES * usual_s]
        return long


class Curves:
    """One store's curves, each made again only when its tables have grown."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._made: dict[str, tuple[list[int], Curve | None]] = {}

    def get(self, name: str) -> Curve | None:
        """None where the store lacks a series of it, or that holds no numbers."""
        found = (self._store.find(part.removeprefix(MINUS)) for part in (name, *name.split(THEN)))
        counts = [each[0].count for each in found if each]
        if name not in self._made or self._made[name][0] != counts:
            self._made[name] = counts, self._make(name)
        return self._made[name][1]

    def keep_only(self, names: list[str]) -> None:
        self._made = {name: self._made[name] for name in names if name in self._made}

    def _make(self, name: str) -> Curve | None:
        try:
            series = self._store.series(name)
        except MavdeckError:
            before, _, operation = name.rpartition(THEN)
            curve = self._make(before) if before and name.count(THEN) <= _MOST_OPERATIONS else None
            with np.errstate(all="ignore"):
                return self._apply(curve, operation) if curve and len(curve.t) else None
        series = series._replace(unit=series.unit or named_unit(self._store, name))
        return Curve(series) if is_plottable(series.values) else None

    def _apply(self, curve: Curve, operation: str) -> Curve | None:
        t, values, unit = curve.t, curve.values(), curve.unit
        if operation == PER_SECOND:
            moved = np.flatnonzero(np.diff(t, prepend=-np.inf) > 0)
            t, values = t[moved], values[moved]
            return Curve(Series(t[1:], np.diff(values) / np.diff(t), _per_second(unit)))
        if operation == SMOOTHED:
            return Curve(Series(t, _moving_mean(t, values), unit))
        other = self._make(operation.removeprefix(MINUS)) if operation.startswith(MINUS) else None
        if other is None or not len(other.t):
            return None
        values -= np.interp(t, other.t, other.values(), left=np.nan)
        return Curve(Series(t, values, unit if unit == other.unit else ""))


def _per_second(unit: str) -> str:
    return f"{unit}²" if unit.endswith("/s") else f"{unit}/s"


def _moving_mean(t: Array, values: Array) -> Array:
    """Centred, so that it does not lag."""
    first, end = t.searchsorted(t - _SMOOTH_S / 2), t.searchsorted(t + _SMOOTH_S / 2, "right")
    sums, counts = (np.r_[0, np.cumsum(x)] for x in (np.nan_to_num(values), ~np.isnan(values)))
    return (sums[end] - sums[first]) / (counts[end] - counts[first])
