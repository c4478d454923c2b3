"""Choosing gains for a known plant: a search over candidates, each judged by its prediction."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from gcs.tuning.identification import Fit
from gcs.tuning.loop_model import ControllerModel, LoopPrediction, predict
from gcs.tuning.profiles import Binding
from gcs.tuning.transfer import margins
from onboard.geometry.arrays import Array

Terms = dict[str, float]
Limits = Mapping[str, tuple[float, float]]  # by term


class GainChoice(NamedTuple):
    cost: float  # infinite if it is unstable
    terms: Terms


# Phase margin in degrees, overshoot in percent, gain margin in dB.
_AIM = (60.0, 8.0, 9.0)
_LEAST = (49.0, 13.0, 6.0)  # enough above 45° and below 15 % for a model's errors
_WELL_DAMPED = (42.0, 17.0, 3.0)  # generous, for the same reason
_FLYABLE = (35.0, 40.0, 3.0)  # such a loop is to be trimmed, and must go on tracking as it does
LEAST_PHASE_DEG, LEAST_GAIN_DB = 45.0, 6.0  # for any plant that the fit leaves possible
_MOST_SPEED_UP = 3.0  # in one round: the data say little about far higher frequencies
_QUICKER = 0.96  # of the present rise time
_WORTH_A_CHANGE = 0.15  # so that the rounds come to rest
_INTEGRAL_SHARE = 1 / 25  # its corner, of the crossover: this adds about 4 % of overshoot
_RATE_TO_ATTITUDE = 2.6
_TRIMS = (0.8, 0.9, 1.0, 1.1, 1.2)
_SHORTLIST = 4


def _shortfall(prediction: LoopPrediction, wanted: tuple[float, float, float]) -> float:
    """Roughly in degrees; 0 if all is met."""
    if prediction.figures is None:
        return math.inf
    _, phase_deg, gain_db = prediction.margins
    overshoot_pct = prediction.figures.overshoot_pct
    misses = (wanted[0] - phase_deg, overshoot_pct - wanted[1], 4 * (wanted[2] - gain_db))
    return sum(max(miss, 0.0) for miss in misses)


def _fragility(prediction: LoopPrediction, errors: Array) -> float:
    """As `_shortfall`, across the fit's uncertainty."""
    _, phase_deg, gain_db = prediction.worst_margins(errors)
    return max(LEAST_PHASE_DEG - phase_deg, 0.0) + 4 * max(LEAST_GAIN_DB - gain_db, 0.0)


def is_sound(prediction: LoopPrediction) -> bool:
    return _shortfall(prediction, _LEAST) == 0


def is_robust(prediction: LoopPrediction, errors: Array) -> bool:
    return _fragility(prediction, errors) == 0


def _slowing(prediction: LoopPrediction, present: LoopPrediction) -> float:
    """A loop that is well damped already must not get slower."""
    if _shortfall(present, _WELL_DAMPED) or not (prediction.figures and present.figures):
        return 0.0
    slower = max(math.log(prediction.figures.rise_s / (_QUICKER * present.figures.rise_s)), 0.0)
    # Where speed must be lost anyway, no margin is spent on losing a little less.
    return min(300 * slower, 12.0) + 3 * slower


def _cost(prediction: LoopPrediction, present: LoopPrediction, target_rps: float) -> float:
    """Safety first, then no loss of speed, then comfortable margins, then the aimed-at speed."""
    off_target = abs(math.log(max(prediction.margins.crossover_rps, 0.01) / target_rps))
    is_unchanged = np.array_equal(prediction.open_response, present.open_response)
    return (
        100 * _shortfall(prediction, _LEAST)
        + (-_WORTH_A_CHANGE if is_unchanged else _slowing(prediction, present))
        + 0.3 * _shortfall(prediction, _AIM)
        + off_target
    )


def _within(terms: Terms, present: Terms, limits: Limits) -> Terms:
    """To three digits. A term that the vehicle lacks is left out."""
    return present | {
        term: min(max(float(f"{value:.3g}"), limits[term][0]), limits[term][1])
        for term, value in terms.items()
        if term in present
    }


def _best(
    candidates: Iterable[Terms],
    judge: Callable[[Terms], tuple[float, LoopPrediction]],
    errors: Array,
) -> GainChoice:
    """Fragility only adds to a cost, so few candidates need to have it worked out."""
    judged = sorted(((*judge(terms), terms) for terms in candidates), key=lambda each: each[0])
    best = GainChoice(math.inf, judged[0][2])
    for cost, prediction, terms in judged:
        if cost >= best.cost:
            break
        if (cost := cost + 100 * _fragility(prediction, errors)) < best.cost:
            best = GainChoice(cost, terms)
    return best


def _target_rps(wanted_rps: float, present: LoopPrediction) -> float:
    """A loop that flies at a higher speed keeps that speed."""
    present_rps = present.margins.crossover_rps
    if not _shortfall(present, _FLYABLE):
        wanted_rps = max(wanted_rps, present_rps)
    return min(wanted_rps, _MOST_SPEED_UP * max(present_rps, 1.0))


def design_rate(
    binding: Binding, parameters: Mapping[str, float], fit: Fit, limits: Limits, most_rps: float
) -> list[GainChoice]:
    """The best few, each at another speed, since the attitude loop has a say too.

    None crosses over above `most_rps`, of which the samples say nothing.
    """
    structure, now = binding.structure, binding.terms(parameters)
    plant, errors = fit.plant.transfer(), fit.errors
    assert structure is not None
    present = predict(ControllerModel.of(binding, parameters), plant)
    target_rps = _target_rps(math.tau * structure.crossover_hz, present)
    kept_rms = (
        math.inf if _shortfall(present, _FLYABLE) else present.tracking_rms(fit.setpoint_power)
    )

    def candidate(crossover_rps: float, d_s: float, integral: float) -> Terms:
        shape = {"P": 1.0, "I": integral * _INTEGRAL_SHARE * crossover_rps, "D": d_s}
        shape = {term: value for term, value in shape.items() if term in now}
        loop = ControllerModel.pid(structure, now | shape, parameters).opened(plant)
        size = float(abs(loop.at(np.array(crossover_rps))))
        return _within({term: value / size for term, value in shape.items()}, now, limits)

    def judge(terms: Terms) -> tuple[float, LoopPrediction]:
        prediction = predict(ControllerModel.pid(structure, terms, parameters), plant)
        if prediction.margins.crossover_rps > most_rps:
            return math.inf, prediction
        loss = math.log(max(prediction.tracking_rms(fit.setpoint_power) / kept_rms, 1.0))
        # Between equals, more P and I stand up better to gusts.
        stiffness = math.log(max(terms["P"], 1e-9)) + 0.3 * math.log(max(terms.get("I", 1), 1e-9))
        return _cost(prediction, present, target_rps) + 60 * loss - 0.25 * stiffness, prediction

    crossovers_rps = target_rps * np.array((0.2, 0.3, 0.45, 0.6, 0.75, 0.87, 1, 1.06, 1.15, 1.3))
    ratios_s = (0.0, *np.geomspace(0.004, 1.0, 22))
    shapes = list(itertools.product(ratios_s, (1.0, 0.4)))
    choices = [
        _best((candidate(rps, *shape) for shape in shapes), judge, errors) for rps in crossovers_rps
    ]
    if math.isfinite(kept_rms):  # where D makes the loop's gain flat, crossovers are a poor grid
        trims = itertools.product(_TRIMS, (0.0, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0))
        scaled = ({"P": p, "I": p, "D": p * d} for p, d in trims)
        trimmed = (
            _within({t: now.get(t, 0) * f for t, f in each.items()}, now, limits) for each in scaled
        )
        choices.append(_best(trimmed, judge, errors))
    choices = sorted([_best([now], judge, errors), *choices], key=lambda choice: choice.cost)
    return [choice for choice in choices[:_SHORTLIST] if math.isfinite(choice.cost)]


def design_attitude(
    binding: Binding,
    parameters: Mapping[str, float],
    present: LoopPrediction,
    rate: LoopPrediction,
    limits: Limits,
    errors: Array,
) -> GainChoice:
    """Around the new `rate` loop. I and D are kept, or else dropped.

    It is judged without rate feed-forward, which helps with neither gusts nor margins.
    """
    structure, now = binding.structure, binding.terms(parameters)
    assert structure is not None
    target_rps = _target_rps(rate.margins.crossover_rps / _RATE_TO_ATTITUDE, present)
    # With the loop cut at the motors, as a change in their strength would see it.
    inner = rate.open_response

    def judge(terms: Terms) -> tuple[float, LoopPrediction]:
        prediction = predict(ControllerModel.pid(structure, terms, parameters), rate.as_plant)
        at_motors = margins(inner + (1 + inner) * prediction.open_response).phase_deg
        cost = _cost(prediction, present, target_rps) + 0.3 * max(_LEAST[0] - at_motors, 0)
        return cost, prediction

    others: list[Terms] = [{}, {"I": 0.0, "D": 0.0}] if now.get("I") or now.get("D") else [{}]
    gains = target_rps * np.geomspace(0.2, 2.0, 50)
    candidates = (_within({"P": p} | other, now, limits) for other in others for p in gains)
    return _best([now, *candidates], judge, rate.closed_errors(errors))
