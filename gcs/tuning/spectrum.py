"""The gyro's spectrum and spectrogram."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gcs.telemetry.flight import Flight
from gcs.tuning import timing
from gcs.tuning.gyro_batches import GyroRuns, gyro_runs
from gcs.tuning.profile_files import choose_profile
from gcs.tuning.profiles import AXES, Profile
from gcs.tuning.signals import Trace, is_present, rate_problem, read_trace
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_WINDOW_S = 2.0
_RUN_WINDOW_S = 1.0
_MAX_WINDOWS = 600
_PEAK_BINS = 6
_PEAK_FACTOR = 4.0  # above the level around it
_HUMP_FACTOR = 10.0  # above the valley below it
_LOWEST_BIN = 3  # with the mean taken away, any slow motion peaks below this


def decibels(density: Array) -> Array:
    """Of (°/s)²/Hz, for the screen."""
    return 10 * np.log10(density * math.degrees(1) ** 2 + 1e-12)


def _around(values: Array, reach: int) -> Array:
    return sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)


class Spectrum(NamedTuple):
    frequency_hz: Array
    density: Array  # (rad/s)²/Hz
    t: Array  # the middle of each window
    spectrogram: Array  # density by window and frequency; NaN where samples are missing
    source: str = ""

    @property
    def level_db(self) -> Array:
        return decibels(self.density)

    def peaks_hz(self) -> list[float]:
        """Tones, and the broad humps of motors whose speed varies. The strongest first."""
        density, reach = self.density, max(len(self.density) // 10, _PEAK_BINS)
        is_tone = (density == _around(density, _PEAK_BINS).max(1)) & (
            density > _PEAK_FACTOR * np.median(_around(density, reach), 1)
        )
        smooth = np.median(_around(density, _PEAK_BINS), 1)
        below = sliding_window_view(np.pad(smooth, (3 * reach, 0), "edge"), 3 * reach + 1).min(1)
        is_hump = (smooth == _around(smooth, reach).max(1)) & (smooth > _HUMP_FACTOR * below)
        found = np.flatnonzero(is_tone).tolist()
        for top in np.flatnonzero(is_hump).tolist():
            if all(abs(top - other) > reach for other in found):
                found.append(top)
        found = sorted((i for i in found if i >= _LOWEST_BIN), key=lambda i: -density[i])
        return self.frequency_hz[found].tolist()

    def summary(self) -> dict[str, Any]:
        """As `mavdeck tune spectrum --json` prints it."""
        rows = [None if np.isnan(row[0]) else row.tolist() for row in self.spectrogram]
        arrays = {"frequency_hz": self.frequency_hz, "density": self.density, "t_s": self.t}
        lists = {name: array.tolist() for name, array in arrays.items()}
        return {"source": self.source, "peaks_hz": self.peaks_hz(), **lists, "spectrogram": rows}

    def describe(self) -> str:
        top_hz = self.frequency_hz[-1]
        peaks = ", ".join(f"{hz:.1f}" for hz in self.peaks_hz()[:3])
        return (
            f"{f'Peaks at {peaks} Hz' if peaks else 'No peaks'}. {self.source} at "
            f"{2 * top_hz:.0f} Hz: faster vibration than {top_hz:.0f} Hz folds into this band."
        )


def _densities(windows: Array, rate_hz: float) -> Array:
    taper = np.hanning(windows.shape[1])
    power = np.abs(np.fft.rfft((windows - windows.mean(1, keepdims=True)) * taper)) ** 2
    return power * 2 / (rate_hz * taper @ taper)


def spectrum_of_runs(gyro: GyroRuns) -> Spectrum:
    """By Welch's method, with each window inside one run."""
    lengths = np.sort([len(values) for _, values in gyro.runs])
    usual = int(lengths[np.cumsum(lengths).searchsorted(lengths.sum() / 2)])
    size = 2 * (min(usual, round(_RUN_WINDOW_S * gyro.rate_hz)) // 2)
    hop = max(size // 2, int(lengths.sum()) // _MAX_WINDOWS)
    cuts = [
        (start_s + (at + size / 2) / gyro.rate_hz, values[at : at + size])
        for start_s, values in gyro.runs
        for at in range(0, len(values) - size + 1, hop)
    ]
    power = _densities(np.array([values for _, values in cuts], np.float64), gyro.rate_hz)
    t_s, frequency_hz = np.array([t_s for t_s, _ in cuts]), np.fft.rfftfreq(size, 1 / gyro.rate_hz)
    return Spectrum(frequency_hz, power.mean(0), t_s, power, gyro.source)


def spectrum_of(trace: Trace) -> Spectrum:
    """By Welch's method. The samples may be uneven; windows that lack many are left out."""
    t, values = trace.where(timing.at_full_rate(trace.t))
    rate_hz = timing.sample_rate_hz(t)
    if problem := rate_problem(rate_hz):
        raise MavdeckError(problem)
    size = 2 * min(round(_WINDOW_S * rate_hz / 2), 1024)
    length_s = size / rate_hz
    hop_s = max(length_s / 2, (t[-1] - t[0]) / _MAX_WINDOWS)
    starts_s = np.arange(t[0], t[-1] - length_s, hop_s)
    is_whole = t.searchsorted(starts_s + length_s) - t.searchsorted(starts_s) > 0.7 * size
    if not is_whole.any():
        raise MavdeckError(f"Too short: a spectrum needs {length_s:.0f} s of unbroken samples.")
    # The nearest sample, since interpolation would take away from the highest frequencies.
    wanted_s = starts_s[:, None] + np.arange(size) / rate_hz
    windows = values[np.rint(np.interp(wanted_s, t, np.arange(len(t)))).astype(int)]
    power = _densities(windows, rate_hz)
    power[~is_whole] = np.nan
    frequency_hz = np.fft.rfftfreq(size, 1 / rate_hz)
    return Spectrum(frequency_hz, power[is_whole].mean(0), starts_s + length_s / 2, power)


def gyro_spectrum(
    flight: Flight,
    axis: str,
    *,
    profile: Profile | None = None,
    from_s: float = -math.inf,
    to_s: float = math.inf,
) -> Spectrum:
    """From the fastest gyro signal that the flight has."""
    if axis not in AXES[:3]:
        raise MavdeckError(f"a gyro has no {axis} axis: choose roll, pitch or yaw")
    signals = (profile or choose_profile(flight)).gyro[AXES.index(axis)]
    traces = {
        str(signal): read_trace(flight.store, signal, from_s, to_s)
        for signal in signals
        if is_present(flight.store, signal)
    }
    runs = gyro_runs(flight, AXES.index(axis), from_s, to_s)
    if runs and all(runs.rate_hz > 1.1 * trace.rate_hz for trace in traces.values()):
        return spectrum_of_runs(runs)
    if not any(len(trace.t) for trace in traces.values()):
        raise MavdeckError("There are no samples of the gyro.")
    source = max(traces, key=lambda name: round(traces[name].rate_hz / 5))
    return spectrum_of(traces[source])._replace(source=source)
