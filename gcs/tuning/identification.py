"""The plant inside a rate loop, from its setpoint, its response and its known controller."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gcs.tuning.deconvolution import explained_share, filtered, has_history, whitening_filter
from gcs.tuning.loop_model import ControllerModel, PlantModel
from gcs.tuning.signals import Trace
from gcs.tuning.transfer import BAND_RPS
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_LONGEST_S = 80.0
_MEMORY_S = 1.0
_PADDING_S = 6.0
_BOUNDS = {
    "gain": (1e-9, 1e9),
    "lag_s": (0.001, 2.0),
    "delay_s": (0.001, 0.15),
    "lead_s": (1e-3, 3.0),
    "damping_per_s": (0.02, 30.0),
}
_PLAINLY_BETTER = 0.85  # of the error without the term
_LIKELIER = 12.0  # twice the gain in log likelihood: chance gives that once in 2,000 fits
# The residuals cannot show what the model lacks, nor how the battery will sag. As σ:
_LEAST_GAIN_DOUBT = 0.05
_LEAST_DELAY_DOUBT_S, _DELAY_DOUBT_SAMPLES = 0.0005, 0.025
_UNEXPLAINED_DOUBT = 0.25  # for each share of the motion: gusts bias a fit in a closed loop
_PRIOR_TIME_S = 0.05

_Values = dict[str, float]  # of those fields of a `PlantModel` that are fitted


class Fit(NamedTuple):
    """A plant, and how far it can be trusted."""

    plant: PlantModel
    response: Trace
    modelled: Array  # at the response's times
    explained: float  # the share of the response's variance
    doubt: float  # σ of the plant's gain near `probe_rps`, as a share of it
    spread: Array  # at BAND_RPS: σ of the log of the plant's size, plus j × σ of its phase
    setpoint_power: Array  # the setpoint's variance at each of BAND_RPS

    @property
    def errors(self) -> Array:
        """Factors that make the plant 2σ later, and 2σ stronger or weaker."""
        return np.exp(2 * np.array((self.spread.conj(), -self.spread)))

    def uncertainty(self, omega_rps: float) -> tuple[float, float]:
        """2σ of the plant's gain in percent, and of its phase in degrees."""
        spread = self.spread[np.abs(BAND_RPS - omega_rps).argmin()]
        return 200 * float(spread.real), 2 * math.degrees(spread.imag)

    def liveliest(self, span_s: float = 8.0) -> tuple[Array, Array, Array]:
        """Times, response and model in the stretch where the model moves fastest."""
        shown = Trace(self.response.t, self.modelled).liveliest(span_s)
        return *self.response.where(shown), self.modelled[shown]


class _Replay:
    """Plays the recorded setpoint through a model of the closed loop."""

    def __init__(self, controller: ControllerModel, setpoint: Trace, response: Trace) -> None:
        from scipy.fft import next_fast_len
        from scipy.interpolate import Akima1DInterpolator

        self._controller = controller
        setpoint = setpoint.where(setpoint.liveliest(_LONGEST_S))
        self.response = response.where(has_history(setpoint.t, response.t, _MEMORY_S))
        step_s = max(float(np.median(np.diff(setpoint.t))) / 2, 0.005)
        self._grid_s = np.arange(setpoint.t[0], setpoint.t[-1], step_s)
        values = Akima1DInterpolator(*setpoint, method="makima", extrapolate=True)(self._grid_s)
        self._size = next_fast_len(len(values) + round(_PADDING_S / step_s), real=True)
        self._spectrum = np.fft.rfft(values - values.mean(), self._size)
        self._omega_rps = math.tau * np.fft.rfftfreq(self._size, step_s)

    def modelled(self, plant: PlantModel) -> Array:
        closed = self._controller.closed(plant.transfer()).at(self._omega_rps)
        values = np.fft.irfft(closed * self._spectrum, self._size)[: len(self._grid_s)]
        values = np.interp(self.response.t, self._grid_s, values)
        return values + np.mean(self.response.values - values)

    def errors(self, plant: PlantModel, white: Array) -> Array:
        return filtered(white, self.response.values - self.modelled(plant))

    def setpoint_power(self) -> Array:
        power = 2 * np.abs(self._spectrum) ** 2 / (self._size * len(self._grid_s))
        bins = np.sqrt(BAND_RPS[1:] * BAND_RPS[:-1]).searchsorted(self._omega_rps)
        return np.bincount(bins, power, len(BAND_RPS))


class _Solution(NamedTuple):
    cost: float
    values: _Values
    jacobian: Array  # by the values' logarithms


def _refine(replay: _Replay, start: _Values, white: Array) -> _Solution:
    from scipy.optimize import least_squares

    def values(logs: Array) -> _Values:
        return dict(zip(start, np.exp(logs).tolist(), strict=True))

    bounds = np.log([_BOUNDS[name] for name in start]).T
    size = np.std(replay.response.values) + 1e-12
    found = least_squares(
        lambda logs: replay.errors(PlantModel(**values(logs)), white) / size,
        np.log(list(start.values())).clip(bounds[0] + 1e-6, bounds[1] - 1e-6),
        bounds=bounds,
        max_nfev=40,
        ftol=1e-5,
    )
    return _Solution(found.cost, values(found.x), found.jac)


def _richer(values: _Values, may_lead: bool) -> list[_Values]:
    """Starts with one more term."""
    starts = []
    if "damping_per_s" not in values:
        starts.append(values | {"damping_per_s": 1.0})
        starts.append(values | {"damping_per_s": 3.0, "lag_s": 0.02, "delay_s": 0.005})
    if may_lead and "lead_s" not in values:
        starts.append(values | {"lead_s": values["lag_s"]})
    return starts


def _in_order(values: _Values) -> _Values:
    """The two poles can change places. The motors' is taken to be the faster."""
    lag_s, damping = values["lag_s"], values.get("damping_per_s", 0.0)
    if lag_s * damping <= 1:
        return values
    gain = values["gain"] / (lag_s * damping)
    return values | {"gain": gain, "lag_s": 1 / damping, "damping_per_s": 1 / lag_s}


def _spread(solution: _Solution, omega_rps: Array) -> Array:
    """As `Fit.spread`, from the residuals alone: σ² = slope × covariance × slope."""
    cost, values, jacobian = solution
    information = jacobian.T @ jacobian * len(jacobian) / max(2 * cost, 1e-300)
    # A time that came out as nearly 0 is not known any better for that.
    prior = [
        max(2.0, _PRIOR_TIME_S / v if n.endswith(("lag_s", "delay_s")) else 0)
        for n, v in values.items()
    ]
    covariance = np.linalg.inv(information + np.diag(np.array(prior) ** -2))
    plant, s = PlantModel(**values), 1j * omega_rps
    by_name = {  # of the response's logarithm, by that of each value
        "gain": np.ones_like(s),
        "lag_s": -plant.lag_s * s / (1 + plant.lag_s * s),
        "delay_s": -plant.delay_s * s,
        "lead_s": plant.lead_s * s / (1 + plant.lead_s * s),
        "damping_per_s": -plant.damping_per_s / (s + plant.damping_per_s),
    }
    slopes = np.array([by_name[name] for name in values])
    size, phase = (
        np.sqrt(np.abs((x * (covariance @ x)).sum(0))) for x in (slopes.real, slopes.imag)
    )
    return size + 1j * phase


def _first_guesses(controller: ControllerModel) -> list[PlantModel]:
    """Plants that would put the crossover anywhere from very slow to very fast."""
    guesses = []
    for omega_rps, lag_s in itertools.product(np.geomspace(1.5, 50, 10), (0.02, 0.1, 0.4)):
        unit = PlantModel(1.0, lag_s, 0.015)
        size = abs(controller.opened(unit.transfer()).at(np.array(omega_rps)))
        guesses.append(unit._replace(gain=1 / float(size)))
    return guesses


def identify(
    controller: ControllerModel, setpoint: Trace, response: Trace, probe_rps: float, may_lead: bool
) -> Fit:
    """By the error of the closed loop's output, weighted against the noise's own spectrum."""
    replay = _Replay(controller, setpoint, response)
    measured = replay.response.values
    if len(measured) < 100:
        raise MavdeckError("Too short: a fit needs some seconds of unbroken samples.")

    def best(starts: list[_Values]) -> _Solution:
        return min((_refine(replay, start, white) for start in starts), key=lambda s: s.cost)

    white = np.ones(1)
    guesses = sorted(_first_guesses(controller), key=lambda p: np.var(replay.errors(p, white)))
    found = best([{"gain": p.gain, "lag_s": p.lag_s, "delay_s": p.delay_s} for p in guesses[:3]])
    # A term that the plain error shows comes first: a wrong model's residuals are no noise.
    while (starts := _richer(found.values, may_lead)) and (
        richer := best(starts)
    ).cost < _PLAINLY_BETTER * found.cost:
        found = richer
    white = whitening_filter(replay.errors(PlantModel(**found.values), white))
    found = _refine(replay, _in_order(found.values), white)
    if "damping_per_s" not in found.values:
        damped = best(_richer(found.values, False)[:1])
        if damped.cost < found.cost * math.exp(-_LIKELIER / len(measured)):
            found = damped

    plant = PlantModel(**found.values)
    modelled, spread = replay.modelled(plant), _spread(found, BAND_RPS)
    delay_doubt_s = _LEAST_DELAY_DOUBT_S + _DELAY_DOUBT_SAMPLES / response.rate_hz
    explained = explained_share(measured, modelled)
    bias = _UNEXPLAINED_DOUBT * (1 - explained)
    size = np.hypot(spread.real, math.hypot(_LEAST_GAIN_DOUBT, bias)).clip(max=1)
    phase_rad = np.hypot(spread.imag, np.hypot(delay_doubt_s * BAND_RPS, bias)).clip(max=1)
    return Fit(
        plant,
        replay.response,
        modelled,
        explained,
        float(_spread(found, np.array([probe_rps]))[0].real),
        size + 1j * phase_rad,
        replay.setpoint_power(),
    )
