"""The plant inside a rate loop, from its setpoint, its response and its known controller."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gcs.tuning.deconvolution import explained_share, filtered, has_history, whitening_filter
from gcs.tuning.loop_model import ControllerModel, PlantModel
from gcs.tuning.signals import Trace
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_LONGEST_S = 80.0
_MEMORY_S = 1.0
_PADDING_S = 6.0
_LAGS_S, _DELAYS_S, _LEADS_S = (0.005, 2.0), (0.002, 0.15), (1e-3, 3.0)
_WORTH_A_LEAD = 0.85  # of the error without one


class Fit(NamedTuple):
    plant: PlantModel
    response: Trace
    modelled: Array  # at the response's times
    explained: float  # the share of the response's variance
    doubt: float  # σ of the plant's gain near `probe_rps`, as a share of it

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

    def errors(self, logs: Array, white: Array) -> Array:
        return filtered(white, self.response.values - self.modelled(PlantModel(*np.exp(logs))))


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
    from scipy.optimize import least_squares

    replay = _Replay(controller, setpoint, response)
    measured = replay.response.values
    if len(measured) < 100:
        raise MavdeckError("Too short: a fit needs some seconds of unbroken samples.")

    def refine(logs: Array, white: Array) -> tuple[Array, float, Array]:
        bounds = np.log([(1e-9, 1e9), _LAGS_S, _DELAYS_S, _LEADS_S])[: len(logs)].T
        start = logs.clip(bounds[0] + 1e-6, bounds[1] - 1e-6)
        size = np.std(measured) + 1e-12
        found = least_squares(
            lambda x: replay.errors(x, white) / size, start, bounds=bounds, max_nfev=40, ftol=1e-5
        )
        return found.x, found.cost, found.jac

    white = np.ones(1)
    starts = [np.log(plant[:3]) for plant in _first_guesses(controller)]
    starts.sort(key=lambda logs: float(np.var(replay.errors(logs, white))))
    logs, cost, jacobian = min((refine(start, white) for start in starts[:3]), key=lambda r: r[1])
    if may_lead:
        with_lead = refine(np.append(logs, logs[1]), white)
        logs = with_lead[0] if with_lead[1] < _WORTH_A_LEAD * cost else logs
    white = whitening_filter(replay.errors(logs, white))
    logs, cost, jacobian = refine(logs, white)

    plant = PlantModel(*np.exp(logs).tolist())
    modelled = replay.modelled(plant)
    information = jacobian.T @ jacobian * len(jacobian) / max(2 * cost, 1e-300)
    covariance = np.linalg.inv(information + np.eye(len(logs)) / 4)
    lag, lead = ((probe_rps * seconds) ** 2 for seconds in (plant.lag_s, plant.lead_s))
    slope = np.array((1, -lag / (1 + lag), 0, lead / (1 + lead)))[: len(logs)]
    explained = explained_share(measured, modelled)
    return Fit(plant, replay.response, modelled, explained, math.sqrt(slope @ covariance @ slope))
