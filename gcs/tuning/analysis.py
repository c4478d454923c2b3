"""Each loop's measured response for each set of gains, or the reason why there is none."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.tuning.deconvolution import StepFigures, StepResponse, deconvolve, step_figures
from gcs.tuning.profile_files import choose_profile
from gcs.tuning.profiles import Binding, Profile
from gcs.tuning.segments import Segment, split
from gcs.tuning.signals import TrackingSignals, is_present, rate_problem, read_tracking


class _Needs(NamedTuple):
    horizon_s: float
    resolution_s: float
    movement: float  # the setpoint's least standard deviation, in SI units


_NEEDS = {
    "rate": _Needs(1.6, 0.01, math.radians(0.5)),
    "attitude": _Needs(2.4, 0.016, math.radians(0.15)),
    "velocity": _Needs(5.0, 0.08, 0.02),
    "position": _Needs(8.0, 0.1, 0.02),
}
HEADINGS = ("Time", "Gains", "RMS error", "Rise", "Overshoot", "Settling", "Delay")
_LEAST_SAMPLES_IN_RISE = 1.2
_LEAST_TAPS_IN_RISE = 2.5
_NEAR_ASKED = 0.75
_MOST_DOUBT = 0.07  # σ of the curve
_SHOWN_DOUBT_PCT = 5.0  # 2σ
_LEAST_EXPLAINED = 0.5
_MOST_BACKWARDS = -0.25
_FINAL_VALUES = (0.6, 1.4)
_EXCITE = "Move the setpoint more briskly, or run an excitation."


@dataclass(frozen=True, eq=False)
class Response:
    """Either `problem` is set, or `step` and `figures` are."""

    binding: Binding
    segment: Segment
    tracking: TrackingSignals
    problem: str | None = None
    step: StepResponse | None = None
    figures: StepFigures | None = None

    def label(self, others: Iterable["Response"] = ()) -> str:
        """The loop's own gains, and whichever inner ones tell it from the others."""
        values = self.segment.parameters
        own = {gain.name for gain in self.binding.gains}
        words = [f"{term} {value:g}" for term, value in self.binding.terms(values).items()]
        peers = [other.segment.parameters for other in others if other.binding is self.binding]
        for name, value in values.items():
            if name not in own and any(peer.get(name) != value for peer in peers):
                words.append(f"{name} {value:g}")
        return ", ".join(words) or "gains unknown"

    def cells(self, others: Iterable["Response"] = ()) -> list[str]:
        """Under `HEADINGS`. A problem takes the place of all four figures."""
        rms, binding = self.tracking.rms_error, self.binding
        cells = [
            f"{self.segment.from_s:.0f}–{self.segment.to_s:.0f} s",
            self.label(others),
            "–" if rms is None else f"{rms * binding.to_screen:.3g} {binding.unit}",
        ]
        if self.figures is None:
            return [*cells, self.problem or ""]
        rise_s, overshoot_pct, settling_s, delay_s = self.figures
        settling = "–" if settling_s is None else f"{settling_s:.2f} s"
        doubt_pct = 200 * self.step.doubt if self.step else 0.0
        overshoot = f"{overshoot_pct:.0f}{f' ± {doubt_pct:.0f}' * (doubt_pct > _SHOWN_DOUBT_PCT)} %"
        return [*cells, f"{rise_s:.3f} s", overshoot, settling, f"{delay_s:.3f} s"]

    def summary(self) -> dict[str, Any]:
        """As `mavdeck tune analyze --json` prints it."""
        figures = self.figures._asdict() if self.figures else dict.fromkeys(StepFigures._fields)
        numbers = {
            "from_s": self.segment.from_s,
            "to_s": self.segment.to_s,
            **figures,
            "uncertainty_pct": 100 * self.step.doubt if self.step else None,
            "tracking_rms": self.tracking.rms_error,
            "sample_rate_hz": self.tracking.rate_hz,
        }
        return {
            "loop": self.binding.loop,
            "axis": self.binding.axis,
            **{key: None if value is None else round(value, 4) for key, value in numbers.items()},
            "gains": {n: v for n, v in self.segment.parameters.items() if math.isfinite(v)},
            "signals": [str(signal) for signal in self.tracking.source],
            "problem": self.problem,
        }


def shown_span_s(responses: Iterable[Response]) -> float:
    """Long enough to see each of them rise and settle."""
    figures = [response.figures for response in responses if response.figures]
    spans_s = (max(6 * (f.rise_s + f.delay_s), 1.2 * (f.settling_s or 0)) for f in figures)
    return max(spans_s, default=1.0)


def how_to_sample_faster(binding: Binding, tracking: TrackingSignals) -> str:
    """A sentence to append, with its leading space. Beyond the link's best, only a log helps."""
    is_sent = any(
        signal.table.partition("[")[0] in binding.streams_hz for signal in tracking.source
    )
    could_be_faster = tracking.rate_hz < _NEAR_ASKED * min(binding.streams_hz.values(), default=0)
    advice = binding.faster_link if is_sent and could_be_faster else binding.faster_log
    return f" {advice}" if advice else ""


def data_problem(binding: Binding, tracking: TrackingSignals) -> str | None:
    """Why nothing can be learnt from these samples, if that is plain beforehand."""
    needs, (setpoint, response, _) = _NEEDS[binding.loop], tracking
    if min(len(setpoint.t), len(response.t)) < 3:
        return f"No samples of the {'setpoint' if len(setpoint.t) < 3 else 'response'}."
    if problem := rate_problem(tracking.rate_hz):
        return problem + how_to_sample_faster(binding, tracking)
    if (movement := float(np.std(setpoint.values))) < needs.movement:
        size = f"{movement * binding.to_screen:.2g} {binding.unit}".replace(" °", "°")
        how = f"varies by only {size}" if movement > 0.01 * needs.movement else "does not move"
        return f"Too little excitation: the setpoint {how}. {_EXCITE}"
    return None


def _final_value(step: StepResponse) -> float:
    """The setpoint itself, unless the curve clearly ends short of it."""
    tail = slice(3 * len(step.t) // 4, None)
    final = float(step.values[tail].mean())
    is_still = np.ptp(step.values[tail]) < 0.25 * (1 - final)
    return final if is_still and 1 - final > max(3 * step.sigma[-1], 0.05) else 1.0


def _curve_problem(step: StepResponse) -> str | None:
    if step.explained < _LEAST_EXPLAINED:
        return (
            f"Too little excitation: the setpoint explains only {max(step.explained, 0):.0%} of "
            f"the motion; the rest is noise or disturbance. {_EXCITE}"
        )
    if step.values.min() < _MOST_BACKWARDS:
        return f"Too little excitation: the setpoint only answers disturbances. {_EXCITE}"
    if step.doubt > _MOST_DOUBT:
        doubt = min(2 * step.doubt, 1)
        return f"Too little excitation: the curve is uncertain by ±{doubt:.0%}. {_EXCITE}"
    if not _FINAL_VALUES[0] < (final := step.own_final) < _FINAL_VALUES[1]:
        return (
            f"The response ends at {final:.0%} of the setpoint: the loop is open, or has too "
            "little excitation beside its disturbances."
        )
    if step.values.max() < 0.9 * _final_value(step):
        return f"The response is too slow to measure: it is still rising after {step.t[-1]:.0f} s."
    return None


def _figures(step: StepResponse) -> StepFigures:
    return step_figures(step.t, step.values, _final_value(step), 2 * float(step.sigma.max()))


def measure(binding: Binding, segment: Segment, tracking: TrackingSignals) -> Response:
    result = Response(binding, segment, tracking.at_full_rate())
    setpoint, response, _ = result.tracking
    if problem := data_problem(binding, result.tracking):
        return replace(result, problem=problem)
    (horizon_s, resolution_s, _), rate_hz = _NEEDS[binding.loop], result.tracking.rate_hz
    step = deconvolve(setpoint, response, horizon_s, resolution_s)
    if step is None:
        needed_s = 1.5 * horizon_s
        problem = f"Too short: this loop needs over {needed_s:.0f} s of unbroken samples."
        return replace(result, problem=problem)
    late = step.values[len(step.t) // 2 :]
    if np.ptp(late) > 0.02 + step.sigma.max() or step.own_final < 0.85:  # a slow loop needs longer
        longer = deconvolve(setpoint, response, 2.5 * horizon_s, 2.5 * resolution_s)
        step = longer if longer and not _curve_problem(longer) else step
    if problem := _curve_problem(step):
        return replace(result, problem=problem)
    figures = _figures(step)
    if figures.rise_s < _LEAST_TAPS_IN_RISE * resolution_s and resolution_s * rate_hz > 1.5:
        # So few taps would ring, and show an overshoot that is not there.
        finer = deconvolve(setpoint, response, horizon_s / 3, resolution_s / 3)
        if finer and not _curve_problem(finer):
            step, figures = finer, _figures(finer)
    if figures.rise_s * rate_hz < _LEAST_SAMPLES_IN_RISE:
        problem = f"Sample rate too low: the response rises faster than {rate_hz:.0f} Hz can show."
        return replace(result, problem=problem + how_to_sample_faster(binding, result.tracking))
    return replace(result, step=step, figures=figures)


def _extent(flight: Flight, binding: Binding) -> tuple[float, float] | None:
    """From the first to the last moment for which some pair has both its signals."""
    spans = []
    for pair in binding.signals:
        if all(is_present(flight.store, signal) for signal in pair):
            times = [t.all_rows().t for s in pair if (t := flight.store.table(s.table))]
            spans.append((max(t[0] for t in times), min(t[-1] for t in times)))
    if not spans:
        return None
    return float(min(a for a, _ in spans)), float(max(b for _, b in spans))


def loop_segments(
    flight: Flight,
    profile: Profile,
    binding: Binding,
    from_s: float = -math.inf,
    to_s: float = math.inf,
) -> list[Segment]:
    extent = _extent(flight, binding)
    if extent is None or (start_s := max(extent[0], from_s)) >= (end_s := min(extent[1], to_s)):
        return []
    return split(flight, profile, binding, (start_s, end_s))


def measure_segment(flight: Flight, binding: Binding, segment: Segment) -> Response:
    tracking = read_tracking(flight.store, binding, segment.from_s, segment.to_s)
    assert tracking is not None  # a segment comes from signals, and tables never leave the store
    return measure(binding, segment, tracking)


def analyze(
    flight: Flight,
    loop: str | None = None,
    axis: str | None = None,
    *,
    profile: Profile | None = None,
    from_s: float = -math.inf,
    to_s: float = math.inf,
) -> list[Response]:
    """For every loop and axis whose signals the flight has, or for those named."""
    profile = profile or choose_profile(flight)
    return [
        measure_segment(flight, binding, segment)
        for binding in profile.bindings
        if loop in (None, binding.loop) and axis in (None, binding.axis)
        for segment in loop_segments(flight, profile, binding, from_s, to_s)
    ]
