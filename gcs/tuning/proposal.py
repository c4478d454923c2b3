"""The next gains for one axis's rate and attitude loops, from what the flight has shown."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gcs.telemetry.flight import Flight
from gcs.tuning import design
from gcs.tuning.analysis import data_problem, how_to_sample_faster, loop_segments
from gcs.tuning.editor import GainEditor
from gcs.tuning.identification import Fit, identify
from gcs.tuning.loop_model import ControllerModel, LoopPrediction, predict, setting
from gcs.tuning.profiles import Binding, Profile
from gcs.tuning.segments import Segment
from gcs.tuning.signals import TrackingSignals, read_tracking
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_LEAST_EXPLAINED = 0.5  # gusts may make the rest; `doubt` says whether that matters
_MOST_DOUBT = 0.1
_SEGMENTS_TRIED = 5
_SAMPLES_IN_CROSSOVER = 4  # in a period. The gain margin is read at up to twice that frequency
_WORSE_TRACKING = 1.1


class LoopProposal(NamedTuple):
    """The predictions are from the recorded setpoint, as a step response would measure them."""

    binding: Binding
    present_terms: dict[str, float]
    terms: dict[str, float]
    present: LoopPrediction
    predicted: LoopPrediction
    errors: Array  # factors by which this loop's plant may differ from its model
    present_errors: Array
    shaping_s: float  # the time constant from a command to that setpoint; 0 if there is none


class _Foreseen(NamedTuple):
    terms: design.Terms
    whole: LoopPrediction  # as it is judged, and as the next loop sees it
    recorded: LoopPrediction
    errors: Array


class Proposal(NamedTuple):
    """Nothing of it is applied until someone sends `gains`."""

    segment: Segment
    fit: Fit
    loops: tuple[LoopProposal, ...]  # rate, then attitude
    cautions: tuple[str, ...]
    settings: dict[str, float]  # the filters and the like that the gains were made for

    @property
    def gains(self) -> dict[str, float]:
        return {
            gain.name: loop.terms[gain.term]
            for loop in self.loops
            for gain in loop.binding.gains
            if gain.term in loop.terms
        }

    @property
    def caution(self) -> str | None:
        return " ".join(self.cautions) or None

    @property
    def uncertainty(self) -> tuple[float, float]:
        """2σ of the plant's gain in percent and of its phase in degrees, at the new crossover."""
        return self.fit.uncertainty(self.loops[0].predicted.margins.crossover_rps)

    @property
    def remark(self) -> str:
        is_same = all(loop.terms.items() <= loop.present_terms.items() for loop in self.loops)
        if is_same and self.caution:
            return f"No change is proposed. {self.caution}"
        return self.caution or "The present gains need no change." * is_same

    def describe_plant(self) -> str:
        plant, segment = self.fit.plant, self.segment
        lead = f", lead {1000 * plant.lead_s:.0f} ms" if plant.lead_s else ""
        damping = f", damping {plant.damping_per_s:.2g}/s" if plant.damping_per_s else ""
        gain_pct, phase_deg = self.uncertainty
        return (
            f"Plant: gain {plant.gain:.3g}, lag {1000 * plant.lag_s:.0f} ms, delay "
            f"{1000 * plant.delay_s:.0f} ms{lead}{damping}. It explains "
            f"{self.fit.explained:.0%} of the motion from {segment.from_s:.0f} to "
            f"{segment.to_s:.0f} s. Uncertain by ±{gain_pct:.0f} % and ±{phase_deg:.0f}°."
        )

    def summary(self) -> dict[str, Any]:
        """As `mavdeck tune propose --json` prints it."""
        return {
            "axis": self.loops[0].binding.axis,
            "from_s": self.segment.from_s,
            "to_s": self.segment.to_s,
            "plant": self.fit.plant._asdict(),
            "explained": self.fit.explained,
            "uncertainty": dict(zip(("gain_pct", "phase_deg"), self.uncertainty, strict=True)),
            "settings": self.settings,
            "gains": self.gains,
            "loops": {
                loop.binding.loop: {
                    "present": loop.present_terms
                    | self._outlook(loop, loop.present, loop.present_errors),
                    "proposed": loop.terms | self._outlook(loop, loop.predicted, loop.errors),
                }
                for loop in self.loops
            },
            "caution": self.caution,
        }

    def table(self) -> list[list[str]]:
        """A heading, then rows: each loop's figures now and as proposed."""
        loops = self.summary()["loops"]
        terms = dict.fromkeys(term for loop in self.loops for term in loop.terms)
        rows = [["", *loops]]
        for label, key, form in [(term, term, "g") for term in terms] + _TABLE_ROWS:
            pairs = ([side.get(key) for side in loop.values()] for loop in loops.values())
            cells = [_before_and_after(pair, form) for pair in pairs]
            if set(cells) != {"–"} or not key.startswith("command"):
                rows.append([label, *cells])
        return rows

    def _outlook(
        self, loop: LoopProposal, prediction: LoopPrediction, errors: Array
    ) -> dict[str, float | None]:
        crossover_rps, phase_deg, gain_db = prediction.margins
        figures, worst = prediction.figures, prediction.worst_margins(errors)
        command = prediction.shaped_figures(loop.shaping_s) if loop.shaping_s else None
        has_rms = figures and loop is self.loops[0]
        return {
            "crossover_hz": crossover_rps / math.tau,
            "phase_margin_deg": phase_deg,
            "gain_margin_db": gain_db if math.isfinite(gain_db) else None,
            "worst_phase_margin_deg": worst.phase_deg,
            "worst_gain_margin_db": worst.gain_db if math.isfinite(worst.gain_db) else None,
            "rise_s": figures.rise_s if figures else None,
            "overshoot_pct": figures.overshoot_pct if figures else None,
            "command_rise_s": command.rise_s if command else None,
            "command_overshoot_pct": command.overshoot_pct if command else None,
            "tracking_rms": prediction.tracking_rms(self.fit.setpoint_power) if has_rms else None,
        }


_TABLE_ROWS = [
    ("Phase margin °", "phase_margin_deg", ".0f"),
    ("  at worst", "worst_phase_margin_deg", ".0f"),
    ("Gain margin dB", "gain_margin_db", ".0f"),
    ("  at worst", "worst_gain_margin_db", ".0f"),
    ("Rise s", "rise_s", "#.2g"),
    ("Overshoot %", "overshoot_pct", ".0f"),
    ("Command's rise s", "command_rise_s", "#.2g"),
]


def _before_and_after(pair: list[float | None], form: str) -> str:
    before, after = ("–" if value is None else format(value, form) for value in pair)
    return before if before == after else f"{before} → {after}"


def _is_modelled(binding: Binding, parameters: Mapping[str, float]) -> bool:
    terms = binding.terms(parameters)
    is_whole = all(g.term in terms for g in binding.gains if g.term in ("P", "I", "D"))
    is_usable = all(0 <= value < 1e9 for value in terms.values())
    return is_whole and is_usable and terms.get("P", 0) * terms.get("K", 1) > 0


def _resolved_rps(tracking: TrackingSignals) -> float:
    return math.tau * tracking.rate_hz / _SAMPLES_IN_CROSSOVER


def _require_resolved(
    binding: Binding, parameters: Mapping[str, float], tracking: TrackingSignals, fit: Fit
) -> None:
    """Smooth stick inputs fit such a loop very well, and say nothing of its margins."""
    loop = predict(ControllerModel.of(binding, parameters), fit.plant.transfer())
    if loop.step and loop.margins.crossover_rps > _resolved_rps(tracking):
        crossover_hz = loop.margins.crossover_rps / math.tau
        raise MavdeckError(
            f"Sample rate too low: the {binding.label} loop crosses over near {crossover_hz:.0f} "
            f"Hz, which takes {_SAMPLES_IN_CROSSOVER * crossover_hz:.0f} Hz to resolve, not "
            f"{tracking.rate_hz:.0f}.{how_to_sample_faster(binding, tracking)}"
        )


def _fit(flight: Flight, binding: Binding, segment: Segment) -> tuple[TrackingSignals, Fit]:
    assert binding.structure is not None
    if not _is_modelled(binding, segment.parameters):
        raise MavdeckError(f"The gains of the {binding.label} loop are not known, or P is zero.")
    tracking = read_tracking(flight.store, binding, segment.from_s, segment.to_s)
    assert tracking is not None
    tracking = tracking.at_full_rate()
    if problem := data_problem(binding, tracking):
        raise MavdeckError(problem)
    controller = ControllerModel.of(binding, segment.parameters).as_recorded(
        binding.structure, segment.parameters, tracking.source.setpoint
    )
    probe_rps = math.tau * binding.structure.crossover_hz
    fit = identify(controller, *tracking[:2], probe_rps, may_lead=binding.axis == "yaw")
    if fit.explained < _LEAST_EXPLAINED:
        why = f"the best model explains only {max(fit.explained, 0):.0%} of the motion"
    elif fit.doubt > _MOST_DOUBT:
        why = f"the plant's gain is uncertain by ±{min(2 * fit.doubt, 1):.0%}"
    elif not controller.closed(fit.plant.transfer()).is_stable():
        why = "the model that fits best is unstable"
    else:
        _require_resolved(binding, segment.parameters, tracking, fit)
        return tracking, fit
    raise MavdeckError(f"Too little excitation, or the motors saturate: {why}.")


def _latest_fit(
    flight: Flight, binding: Binding, segments: list[Segment]
) -> tuple[Segment, TrackingSignals, Fit]:
    problems = []
    for segment in reversed(segments[-_SEGMENTS_TRIED:]):
        try:
            return segment, *_fit(flight, binding, segment)
        except MavdeckError as error:
            problems.append(error)
    none = MavdeckError(f"This flight has no setpoint and response of the {binding.label} loop.")
    raise problems[0] if problems else none


def _controller(
    binding: Binding, terms: design.Terms, parameters: Mapping[str, float]
) -> ControllerModel:
    assert binding.structure is not None
    return ControllerModel.pid(binding.structure, terms, parameters)


def _design(
    editor: GainEditor,
    bindings: list[Binding],
    parameters: Mapping[str, float],
    fit: Fit,
    most_rps: float,
) -> list[design.Terms]:
    def limits(binding: Binding) -> design.Limits:
        return {gain.term: editor.limits(gain) for gain in binding.gains}

    rate, plant = bindings[0], fit.plant.transfer()
    present = predict(ControllerModel.of(rate, parameters), plant)
    best: tuple[float, list[design.Terms]] = (math.inf, [])
    for cost, terms in design.design_rate(rate, parameters, fit, limits(rate), most_rps):
        chosen = [terms]
        for attitude in bindings[1:]:
            now = predict(ControllerModel.of(attitude, parameters), present.as_plant)
            inner = predict(_controller(rate, terms, parameters), plant)
            outer = design.design_attitude(
                attitude, parameters, now, inner, limits(attitude), fit.errors
            )
            chosen.append(outer.terms)
            cost += outer.cost
        if cost < best[0]:
            best = (cost, chosen)
    if not best[1]:
        raise MavdeckError("No gains within the limits would make this plant stable.")
    return best[1]


def _foresee(
    bindings: list[Binding],
    chosen: list[design.Terms],
    parameters: Mapping[str, float],
    fit: Fit,
    tracking: TrackingSignals,
) -> tuple[tuple[LoopProposal, ...], list[str]]:
    """Each loop as it is and as it would be, and what is wrong with the latter."""

    def cascade(gains: list[design.Terms]) -> Iterator[_Foreseen]:
        plant, errors = fit.plant.transfer(), fit.errors
        for binding, terms in zip(bindings, gains, strict=True):
            assert binding.structure is not None
            controller = _controller(binding, terms, parameters)
            recorded = controller.as_recorded(
                binding.structure, parameters, tracking.source.setpoint
            )
            whole = predict(controller, plant)
            yield _Foreseen(terms, whole, predict(recorded, plant).as_measured(), errors)
            plant, errors = whole.as_plant, whole.closed_errors(errors)

    before = list(cascade([binding.terms(parameters) for binding in bindings]))
    after = list(cascade(chosen))
    loops = tuple(
        LoopProposal(
            binding,
            old.terms,
            new.terms,
            old.recorded,
            new.recorded,
            new.errors,
            old.errors,
            _shaping_s(binding, parameters),
        )
        for binding, old, new in zip(bindings, before, after, strict=True)
    )
    cautions = []
    if not all(design.is_sound(loop.whole) for loop in after):
        cautions.append(
            "These are the best gains within the limits, but they miss the usual margins."
        )
    elif not all(design.is_robust(loop.whole, loop.errors) for loop in after):
        cautions.append(
            f"The fit is too uncertain to promise {design.LEAST_PHASE_DEG:.0f}° and "
            f"{design.LEAST_GAIN_DB:.0f} dB: excite the axis for longer, and more briskly."
        )
    old_rms, new_rms = (loop[0].whole.tracking_rms(fit.setpoint_power) for loop in (before, after))
    if before[0].whole.figures and new_rms > _WORSE_TRACKING * old_rms:
        cautions.append(f"The margins cost {new_rms / old_rms - 1:.0%} more tracking error.")
    return loops, cautions


def _shaping_s(binding: Binding, parameters: Mapping[str, float]) -> float:
    structure = binding.structure
    is_shaped = structure and setting(parameters, structure.rate_feed_forward)
    return setting(parameters, structure.input_shaping) if structure and is_shaped else 0.0


def _on_limits(editor: GainEditor, loops: tuple[LoopProposal, ...]) -> list[str]:
    """A term that was off and stays off is no news, nor is one that the search leaves alone."""
    words = []
    for loop in loops:
        for gain in loop.binding.gains:
            value, (low, high) = loop.terms.get(gain.term), editor.limits(gain)
            is_searched = gain.term in ("P", "I", "D")
            if is_searched and value in (low, high) and (value or loop.present_terms[gain.term]):
                side = "lower" if value == low else "upper"
                words.append(f"{gain.name} lands on its {side} limit of {value:g}.")
    return words


def propose(
    flight: Flight,
    axis: str,
    *,
    profile: Profile | None = None,
    from_s: float = -math.inf,
    to_s: float = math.inf,
) -> Proposal:
    """From the last segment that gives a trustworthy fit, for the gains in use at `to_s`."""
    editor = GainEditor(flight, profile=profile)
    profile, parameters = editor.profile, flight.parameters_at(to_s)
    rate, attitude = profile.find("rate", axis), profile.find("attitude", axis)
    if rate is None or rate.structure is None:
        raise MavdeckError(f"The profile '{profile.name}' has no model of a {axis} rate loop.")
    segments = loop_segments(flight, profile, rate, from_s, to_s)
    segment, tracking, fit = _latest_fit(flight, rate, segments)
    if not _is_modelled(rate, parameters):
        raise MavdeckError(f"The {rate.label} loop needs a P above zero to start from.")
    _require_resolved(rate, parameters, tracking, fit)
    if not (attitude and attitude.structure and _is_modelled(attitude, parameters)):
        attitude = None
    bindings = [rate, attitude] if attitude else [rate]
    chosen = _design(editor, bindings, parameters, fit, _resolved_rps(tracking))
    loops, cautions = _foresee(bindings, chosen, parameters, fit, tracking)
    cautions += _on_limits(editor, loops)
    names = [name for b in bindings if b.structure for name, _ in b.structure.describe(parameters)]
    settings = {name: setting(parameters, name) for name in names}
    return Proposal(segment, fit, loops, tuple(cautions), settings)
