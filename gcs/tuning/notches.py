"""The motors' peak in the gyro, and the notch and low-pass settings that would remove it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.tuning.gyro_batches import gyro_runs
from gcs.tuning.loop_model import setting
from gcs.tuning.profile_files import choose_profile
from gcs.tuning.profiles import NotchSettings, Profile
from gcs.tuning.segments import flying_spans
from gcs.tuning.signals import is_present, read_trace
from gcs.tuning.spectrum import Spectrum, spectrum_of_runs
from gcs.tuning.transfer import low_pass, notch
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_LOWEST_HZ = 40.0  # a notch below this would sit in the rate loop's own band
_PEAK_FACTOR = 30.0  # above the band's median: noise alone stays well under this
_LEAST_WINDOWS = 3
_LEAST_THROTTLE = 0.05
_THROTTLE_SPREAD = 1.15  # from its 10th to its 90th percentile, to tell whether the peak follows
_BANDWIDTH = 0.5  # of the centre: the motors do not all turn at one speed
_HARMONIC_SHARE = 0.03  # of the fundamental's power
_WORTH_A_NOTCH = 0.7  # of the noise's power
_SECOND_PEAK = 0.1  # of the first's density
_MOST_RAISE = 2.0


class FilterProposal(NamedTuple):
    """Spectra are the mean of roll and pitch, in (rad/s)²/Hz."""

    raw: Spectrum
    present: Array  # the density behind the present low-pass
    predicted: Array  # and behind the proposed filters
    throttle: Array  # in each window with a peak; NaN where it is not logged
    peaks_hz: Array
    notches_hz: Array  # where the notch would have been
    centre_hz: float  # at hover
    hover_throttle: float | None  # None unless the notch is to follow the throttle
    settings: dict[str, float]
    crossover_hz: float
    lags_deg: tuple[float, float]  # there, now and as proposed
    remarks: tuple[str, ...]

    @property
    def noise_rms(self) -> tuple[float, float]:
        """Above the loop's band, in rad/s: now and as proposed."""
        hz = self.raw.frequency_hz
        now, then = (d[hz >= _LOWEST_HZ].sum() * hz[1] for d in (self.present, self.predicted))
        return math.sqrt(now), math.sqrt(then)

    def describe(self) -> str:
        now, then = map(math.degrees, self.noise_rms)
        where = f" at a throttle of {self.hover_throttle:.2f}" if self.hover_throttle else ""
        figures = (
            f"The motors' peak is at {self.centre_hz:.0f} Hz{where}. Noise {now:.2g} → {then:.2g} "
            f"°/s RMS; lag at {self.crossover_hz:g} Hz {self.lags_deg[0]:.1f} → "
            f"{self.lags_deg[1]:.1f}°."
        )
        return " ".join((figures, *self.remarks))

    def summary(self) -> dict[str, Any]:
        """As `mavdeck tune filters --json` prints it."""
        sides = zip(self.noise_rms, self.lags_deg, (self.present, self.predicted), strict=True)
        present, proposed = (
            {"noise_rms": rms, "lag_deg": lag_deg, "density": density.tolist()}
            for rms, lag_deg, density in sides
        )
        return {
            "source": self.raw.source,
            "peak_hz": self.centre_hz,
            "hover_throttle": self.hover_throttle,
            "throttle": [None if math.isnan(value) else value for value in self.throttle.tolist()],
            "peaks_hz": self.peaks_hz.tolist(),
            "settings": self.settings,
            "crossover_hz": self.crossover_hz,
            "frequency_hz": self.raw.frequency_hz.tolist(),
            "density": self.raw.density.tolist(),
            "present": present,
            "proposed": proposed,
            "remarks": list(self.remarks),
        }


def _raw_spectrum(
    flight: Flight, profile: Profile, how: str, span: tuple[float, float]
) -> Spectrum:
    """In flight only: on the ground the motors idle."""
    roll, pitch = (gyro_runs(flight, axis, *span) for axis in range(2))
    if not (roll and pitch) or roll.is_filtered or len(roll.runs) != len(pitch.runs):
        raise MavdeckError(f"There are no unfiltered gyro samples at the sensor's rate. {how}")
    first, second = spectrum_of_runs(roll), spectrum_of_runs(pitch)
    spans = flying_spans(flight, profile, span)
    is_flying = np.any([(first.t >= a) & (first.t <= b) for a, b in spans], axis=0)
    if is_flying.sum() < _LEAST_WINDOWS:
        raise MavdeckError("Too short: hover for half a minute.")
    power = (first.spectrogram + second.spectrogram)[is_flying] / 2
    source = first.source.partition(".")[0]
    return Spectrum(first.frequency_hz, power.mean(0), first.t[is_flying], power, source)


def _peaks_hz(raw: Spectrum) -> Array:
    """Each window's fundamental, or NaN. A harmonic may be the stronger."""
    hz = raw.frequency_hz[band := raw.frequency_hz >= _LOWEST_HZ]
    peaks = np.full(len(raw.t), np.nan)
    for at, power in enumerate(raw.spectrogram[:, band] if len(hz) else ()):
        floor, top = _PEAK_FACTOR * np.median(power), int(power.argmax())
        if top == 0 or power[top] <= floor:  # at the band's edge it is the flight's own motion
            continue
        peaks[at] = hz[top]
        for order in (2, 3):
            below = np.where(np.abs(hz * order / hz[top] - 1) < 0.05, power, 0.0)
            if below.max() > max(floor, _HARMONIC_SHARE * power[top]):
                peaks[at] = hz[below.argmax()]
    return peaks


def _throttle(flight: Flight, notches: NotchSettings, t_s: Array) -> Array:
    for signal in notches.throttle:
        if is_present(flight.store, signal):
            trace = read_trace(flight.store, signal, -math.inf, math.inf)
            if len(trace.t):
                return np.interp(t_s, *trace)
    return np.full(len(t_s), np.nan)


def _following(throttle: Array, peaks_hz: Array) -> bool | None:
    """Whether the peak goes with the root of the thrust, as a motor's speed does, if that shows."""
    if np.isnan(throttle).any():
        return None
    low, high = np.percentile(throttle, (10, 90))
    if high < _THROTTLE_SPREAD * low:
        return None
    fixed, following = np.log(peaks_hz), np.log(peaks_hz / np.sqrt(throttle))
    return bool(
        np.abs(following - np.median(following)).mean() < np.abs(fixed - np.median(fixed)).mean()
    )


def _notches(hz: Array, centres_hz: Array, harmonics: int) -> Array:
    """The response, with a row for each centre."""
    shares = hz / centres_hz[:, None]
    each = [notch(order, order * _BANDWIDTH).at(math.tau * shares) for order in (1, 2)[:harmonics]]
    return np.prod(each, axis=0)


def _has_harmonic(raw: Spectrum, peaks_hz: Array) -> bool:
    shares = raw.frequency_hz / peaks_hz[:, None]
    first, second = (raw.spectrogram[np.abs(shares / n - 1) < 0.1].sum() for n in (1, 2))
    return bool(second > _HARMONIC_SHARE * first)


def _low_passed(density: Array, hz: Array, cutoff_hz: float) -> Array:
    return density * np.abs(low_pass(cutoff_hz, 2).at(math.tau * hz)) ** 2


def _raised_cutoff_hz(raw: Spectrum, notched: Array, now_hz: float, centre_hz: float) -> float:
    """The highest that passes no more noise than now, neither to P nor, differentiated, to D."""
    hz = raw.frequency_hz
    weights = np.array((np.ones_like(hz), hz**2)) * (hz >= _LOWEST_HZ)
    most = weights @ _low_passed(raw.density, hz, now_hz)
    tried_hz = np.arange(now_hz, min(_MOST_RAISE * now_hz, centre_hz / 2) + 1e-6, 5.0).tolist()
    quiet_hz = (c for c in tried_hz if (weights @ _low_passed(notched, hz, c) <= most).all())
    return max(quiet_hz, default=now_hz)


def _remarks(
    notches: NotchSettings, parameters: Mapping[str, float], follows: bool | None, is_tracked: bool
) -> list[str]:
    remarks = []
    if follows is None:
        remarks.append("The log does not show whether the peak follows the throttle.")
    elif not follows:
        remarks.append("It does not follow the throttle: it may be the frame's resonance.")
    elif not is_tracked:
        remarks.append("It follows the throttle, and this notch does not.")
    if setting(parameters, notches.switch):
        remarks.append("A notch is on already, which the present figures leave out.")
    check = "Filters move the margins: measure the rate loops again."
    return [*remarks, *filter(None, (notches.how_to_apply, check))]


def propose_filters(
    flight: Flight,
    *,
    profile: Profile | None = None,
    from_s: float = -math.inf,
    to_s: float = math.inf,
) -> FilterProposal:
    """From a log's unfiltered gyro samples. Nothing is sent: these settings need a reboot."""
    profile, parameters = profile or choose_profile(flight), flight.parameters_at(to_s)
    notches, rate = profile.notch, profile.find("rate", "roll")
    if notches is None or rate is None or rate.structure is None:
        raise MavdeckError(f"The profile '{profile.name}' knows no notch filter.")
    raw = _raw_spectrum(flight, profile, notches.how_to_log, (from_s, to_s))
    hz, peaks_hz, throttle = raw.frequency_hz, _peaks_hz(raw), _throttle(flight, notches, raw.t)
    is_turning = ~(throttle < _LEAST_THROTTLE)
    found = np.isfinite(peaks_hz) & is_turning
    if found.sum() < max(_LEAST_WINDOWS, is_turning.sum() / 2):
        raise MavdeckError(f"No peak stands out above {_LOWEST_HZ:.0f} Hz: a notch would not help.")
    power, peaks_hz, throttle = raw.spectrogram[found], peaks_hz[found], throttle[found]
    raw = raw._replace(density=power.mean(0), t=raw.t[found], spectrogram=power)

    follows, hover = _following(throttle, peaks_hz), None
    speeds = np.ones(len(throttle))  # of the notch, as shares of that at hover
    if notches.reference and follows is not False and np.isfinite(throttle).all():
        hover = round(float(np.median(throttle)), 3)
        speeds = np.sqrt(throttle / hover)
    centre_hz = float(round(np.median(peaks_hz / speeds)))
    least = math.floor(20 * min(max(speeds.min(), 0.7, _LOWEST_HZ / centre_hz), 1.0)) / 20
    harmonics = 1 + bool(notches.harmonics and _has_harmonic(raw, peaks_hz))
    notches_hz = centre_hz * speeds.clip(least)
    notched = (power * np.abs(_notches(hz, notches_hz, harmonics)) ** 2).mean(0)

    low_pass_name, crossover_hz = rate.structure.gyro_filter, rate.structure.crossover_hz
    now_hz = cutoff_hz = setting(parameters, low_pass_name)
    if now_hz and not setting(parameters, notches.switch):
        cutoff_hz = _raised_cutoff_hz(raw, notched, now_hz, centre_hz)
    present, predicted = _low_passed(raw.density, hz, now_hz), _low_passed(notched, hz, cutoff_hz)
    band = hz >= _LOWEST_HZ
    if cutoff_hz == now_hz and predicted[band].sum() > _WORTH_A_NOTCH * present[band].sum():
        raise MavdeckError(
            f"The peak at {centre_hz:.0f} Hz is a small part of the noise behind the low-pass: "
            "a notch would only add lag."
        )
    at = np.array([crossover_hz])
    now, then = (low_pass(cut, 2).at(math.tau * at)[0] for cut in (now_hz, cutoff_hz))
    then *= _notches(at, np.array([centre_hz]), harmonics)[0, 0]
    settings = {
        notches.switch: 1.0,  # where the frequency is the switch, that comes next
        notches.frequency: centre_hz,
        notches.bandwidth: float(round(_BANDWIDTH * centre_hz)),
        notches.harmonics: 2.0**harmonics - 1,
        notches.tracking: float(hover is not None),
        notches.reference: hover or 1.0,
        notches.least_share: least,
        **notches.fixed,
    } | ({low_pass_name: cutoff_hz} if now_hz else {})
    settings.pop("", None)
    remarks = _remarks(notches, parameters, follows, hover is not None)
    if notched[band].max() > _SECOND_PEAK * raw.density[band].max():
        remarks.insert(0, f"A peak at {hz[band][notched[band].argmax()]:.0f} Hz stays.")
    if low_pass_name not in parameters:
        remarks.insert(0, "The low-pass is not known, and is left out.")
    return FilterProposal(
        raw,
        present,
        predicted,
        throttle,
        peaks_hz,
        notches_hz,
        centre_hz,
        hover,
        settings,
        crossover_hz,
        (abs(float(np.angle(now, deg=True))), abs(float(np.angle(then, deg=True)))),
        tuple(remarks),
    )
