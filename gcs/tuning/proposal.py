"""The next gains for one axis's rate and attitude loops, from what the flight has shown."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from gcs.telemetry.flight import Flight
from gcs.tuning import design
from gcs.tuning.analysis import data_problem, loop_segments
from gcs.tuning.editor import GainEditor
from gcs.tuning.identification import Fit, identify
from gcs.tuning.loop_model import ControllerModel, LoopPrediction, predict
from gcs.tuning.profiles import Binding, Profile
from gcs.tuning.segments import Segment
from gcs.tuning.signals import read_tracking
from gcs.tuning.transfer import TransferFunction
from onboard.common.errors import MavdeckError

_LEAST_EXPLAINED = 0.5  # gusts may make the rest; `doubt` says whether that matters
_MOST_DOUBT = 0.1
_SEGMENTS_TRIED = 5


class LoopProposal(NamedTuple):
    binding: Binding
    present_terms: dict[str, float]
    terms: dict[str, float]
    present: LoopPrediction
    predicted: LoopPrediction


class Proposal(NamedTuple):
    """Nothing of it is applied until someone sends `gains`."""

    segment: Segment
    fit: Fit
    loops: tuple[LoopProposal, ...]  # rate, then attitude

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
        if all(design.is_sound(loop.predicted) for loop in self.loops):
            return None
        return "These are the best gains within the limits, but they miss the usual margins."

    @property
    def remark(self) -> str:
        is_same = all(loop.terms.items() <= loop.present_terms.items() for loop in self.loops)
        return self.caution or "The present gains need no change." * is_same

    def describe_plant(self) -> str:
        plant, segment = self.fit.plant, self.segment
        lead = f", lead {1000 * plant.lead_s:.0f} ms" if plant.lead_s else ""
        return (
            f"Plant: gain {plant.gain:.3g}, lag {1000 * plant.lag_s:.0f} ms, delay "
            f"{1000 * plant.delay_s:.0f} ms{lead}. It explains {self.fit.explained:.0%} of the "
            f"motion from {segment.from_s:.0f} to {segment.to_s:.0f} s."
        )

    def summary(self) -> dict[str, Any]:
        """As `mavdeck tune propose --json` prints it."""
        return {
            "axis": self.loops[0].binding.axis,
            "from_s": self.segment.from_s,
            "to_s": self.segment.to_s,
            "plant": self.fit.plant._asdict(),
            "explained": self.fit.explained,
            "gains": self.gains,
            "loops": {
                loop.binding.loop: {
                    "present": _outlook(loop.present_terms, loop.present),
                    "proposed": _outlook(loop.terms, loop.predicted),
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
            rows.append([label, *(_before_and_after(pair, form) for pair in pairs)])
        return rows


_TABLE_ROWS = [
    ("Phase margin °", "phase_margin_deg", ".0f"),
    ("Gain margin dB", "gain_margin_db", ".0f"),
    ("Rise s", "rise_s", ".2f"),
    ("Overshoot %", "overshoot_pct", ".0f"),
]


def _before_and_after(pair: list[float | None], form: str) -> str:
    before, after = ("–" if value is None else format(value, form) for value in pair)
    return before if before == after else f"{before} → {after}"


def _outlook(terms: dict[str, float], prediction: LoopPrediction) -> dict[str, float | None]:
    crossover_rps, phase_deg, gain_db = prediction.margins
    figures = prediction.figures
    return {
        **terms,
        "crossover_hz": crossover_rps / math.tau,
        "phase_margin_deg": phase_deg,
        "gain_margin_db": gain_db if math.isfinite(gain_db) else None,
        "rise_s": figures.rise_s if figures else None,
        "overshoot_pct": figures.overshoot_pct if figures else None,
    }


def _is_modelled(binding: Binding, parameters: Mapping[str, float]) -> bool:
    terms = binding.terms(parameters)
    is_whole = all(g.term in terms for g in binding.gains if g.term in ("P", "I", "D"))
    is_usable = all(0 <= value < 1e9 for value in terms.values())
    return is_whole and is_usable and terms.get("P", 0) * terms.get("K", 1) > 0


def _fit(flight: Flight, binding: Binding, segment: Segment) -> Fit:
    assert binding.structure is not None
    if not _is_modelled(binding, segment.parameters):
        raise MavdeckError(f"The gains of the {binding.label} loop are not known, or P is zero.")
    tracking = read_tracking(flight.store, binding, segment.from_s, segment.to_s)
    assert tracking is not None
    tracking = tracking.at_full_rate()
    if problem := data_problem(binding, tracking):
        raise MavdeckError(problem)
    controller = ControllerModel.of(binding, segment.parameters)
    probe_rps = math.tau * binding.structure.crossover_hz
    fit = identify(controller, *tracking[:2], probe_rps, may_lead=binding.axis == "yaw")
    if fit.explained < _LEAST_EXPLAINED:
        why = f"the best model explains only {max(fit.explained, 0):.0%} of the motion"
    elif fit.doubt > _MOST_DOUBT:
        why = f"the plant's gain is uncertain by ±{min(2 * fit.doubt, 1):.0%}"
    elif not controller.closed(fit.plant.transfer()).is_stable():
        why = "the model that fits best is unstable"
    else:
        return fit
    raise MavdeckError(f"Too little excitation, or the motors saturate: {why}.")


def _latest_fit(flight: Flight, binding: Binding, segments: list[Segment]) -> tuple[Segment, Fit]:
    problems = []
    for segment in reversed(segments[-_SEGMENTS_TRIED:]):
        try:
            return segment, _fit(flight, binding, segment)
        except MavdeckError as error:
            problems.append(error)
    none = MavdeckError(f"This flight has no setpoint and response of the {binding.label} loop.")
    raise problems[0] if problems else none


def _design(
    editor: GainEditor,
    rate: Binding,
    attitude: Binding | None,
    parameters: Mapping[str, float],
    plant: TransferFunction,
) -> tuple[LoopProposal, ...]:
    def limits(binding: Binding) -> design.Limits:
        return {gain.term: editor.limits(gain) for gain in binding.gains}

    def loop(
        binding: Binding, terms: design.Terms, now: LoopPrediction, on: TransferFunction
    ) -> LoopProposal:
        assert binding.structure is not None
        then = predict(ControllerModel.pid(binding.structure, terms, parameters), on)
        return LoopProposal(binding, binding.terms(parameters), terms, now, then)

    present = predict(ControllerModel.of(rate, parameters), plant)
    best: tuple[float, tuple[LoopProposal, ...]] = (math.inf, ())
    for cost, terms in design.design_rate(rate, parameters, plant, limits(rate)):
        loops = [loop(rate, terms, present, plant)]
        if attitude:
            now = predict(ControllerModel.of(attitude, parameters), present.as_plant)
            inner = loops[0].predicted
            outer = design.design_attitude(attitude, parameters, now, inner, limits(attitude))
            loops.append(loop(attitude, outer.terms, now, inner.as_plant))
            cost += outer.cost
        if cost < best[0]:
            best = (cost, tuple(loops))
    if not best[1]:
        raise MavdeckError("No gains within the limits would make this plant stable.")
    return best[1]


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
    segment, fit = _latest_fit(flight, rate, loop_segments(flight, profile, rate, from_s, to_s))
    if not _is_modelled(rate, parameters):
        raise MavdeckError(f"The {rate.label} loop needs a P above zero to start from.")
    if not (attitude and attitude.structure and _is_modelled(attitude, parameters)):
        attitude = None
    return Proposal(segment, fit, _design(editor, rate, attitude, parameters, fit.plant.transfer()))
