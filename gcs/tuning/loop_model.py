"""The rate loop and the attitude loop around it, as linear systems."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from gcs.tuning.deconvolution import StepFigures, step_figures
from gcs.tuning.profiles import Binding, Structure
from gcs.tuning.transfer import (
    BAND_RPS,
    INTEGRATOR,
    Margins,
    TransferFunction,
    delay,
    low_pass,
    margins,
)
from onboard.geometry.arrays import Array

_STEP_POINTS = 400
_STEP_SPANS = 25  # of the crossover's time constant


class PlantModel(NamedTuple):
    """From the controller's output to the rate: gain (1 + lead s) e^(-delay s) / s (1 + lag s)."""

    gain: float  # rad/s² for each unit of output: on our agent, 1 / inertia
    lag_s: float
    delay_s: float
    lead_s: float = 0.0  # a rotor that speeds up turns the body before its drag does

    def transfer(self) -> TransferFunction:
        motors = TransferFunction((self.gain * self.lead_s, self.gain), (self.lag_s, 1.0, 0.0))
        return motors * delay(self.delay_s)


class ControllerModel(NamedTuple):
    """Output = from_setpoint × setpoint − from_response × response, over one denominator."""

    from_setpoint: Array
    from_response: Array
    denominator: Array

    @classmethod
    def of(cls, binding: Binding, parameters: Mapping[str, float]) -> Self:
        assert binding.structure is not None
        return cls.pid(binding.structure, binding.terms(parameters), parameters)

    @classmethod
    def pid(
        cls, structure: Structure, terms: Mapping[str, float], parameters: Mapping[str, float]
    ) -> Self:
        p, i, d = (terms.get(term, 0.0) * terms.get("K", 1.0) for term in "PID")
        d_lag, error_lag, feedback_lag = (
            low_pass(parameters.get(name, 0.0), order).denominator
            for name, order in (
                (structure.d_filter, 1),
                (structure.error_filter, 1),
                (structure.feedback_filter, 2),
            )
        )
        integrating = np.array((1.0, 0.0) if i else (1.0,))
        without_d = np.convolve((p, i) if i else (p,), d_lag)
        whole = np.polyadd(without_d, np.convolve((d, 0.0), integrating))
        own = np.convolve(np.convolve(integrating, d_lag), error_lag)
        forward = whole if structure.d_on == "error" else without_d
        forward = np.polyadd(forward, terms.get("FF", 0.0) * own)
        return cls(np.convolve(forward, feedback_lag), whole, np.convolve(own, feedback_lag))

    def opened(self, plant: TransferFunction) -> TransferFunction:
        return TransferFunction(self.from_response, self.denominator) * plant

    def closed(self, plant: TransferFunction) -> TransferFunction:
        loop = self.opened(plant)
        forward = np.convolve(self.from_setpoint, plant.numerator)
        return TransferFunction(forward, np.polyadd(loop.denominator, loop.numerator))


class LoopPrediction(NamedTuple):
    """How a loop would behave. An unstable one has no step and no figures."""

    closed: TransferFunction
    open_response: Array  # at BAND_RPS
    margins: Margins
    step: tuple[Array, Array] | None
    figures: StepFigures | None

    @property
    def as_plant(self) -> TransferFunction:
        """For the loop around it."""
        return self.closed * INTEGRATOR


def predict(controller: ControllerModel, plant: TransferFunction) -> LoopPrediction:
    closed, open_response = controller.closed(plant), controller.opened(plant).at(BAND_RPS)
    found = margins(open_response)
    if not closed.is_stable():
        unstable = found._replace(phase_deg=-abs(found.phase_deg), gain_db=0.0)
        return LoopPrediction(closed, open_response, unstable, None, None)
    # Dense at first for the rise, and long enough for an integrator's slow overshoot.
    t_s = np.linspace(0, 1, _STEP_POINTS) ** 2 * 2 * _STEP_SPANS / max(found.crossover_rps, 0.5)
    values = closed.step(t_s)
    figures = step_figures(t_s, values) if values.max() >= 0.9 else None
    return LoopPrediction(closed, open_response, found, (t_s, values), figures)
