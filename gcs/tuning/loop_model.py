"""The rate loop and the attitude loop around it, as linear systems."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from gcs.tuning.deconvolution import StepFigures, step_figures
from gcs.tuning.profiles import Binding, Signal, Structure
from gcs.tuning.transfer import (
    BAND_RPS,
    INTEGRATOR,
    ONE,
    Margins,
    TransferFunction,
    delay,
    lag,
    low_pass,
    margins,
)
from onboard.geometry.arrays import Array

_STEP_POINTS = 400
_STEP_SPANS = 25  # of the crossover's time constant
_MEASURED_S = 2.0  # about as long as a measured step response
_LEAST_LOOP_HZ = 50.0


class PlantModel(NamedTuple):
    """From the controller's output to the body's rate:

    gain (1 + lead s) e^(-delay s) / (s + damping) (1 + lag s)
    """

    gain: float  # rad/s² for each unit of output: on our agent, 1 / inertia
    lag_s: float
    delay_s: float
    lead_s: float = 0.0  # a rotor that speeds up turns the body before its drag does
    damping_per_s: float = 0.0  # the air's

    def transfer(self) -> TransferFunction:
        body = TransferFunction((self.gain * self.lead_s, self.gain), (1.0, self.damping_per_s))
        return body * lag(self.lag_s) * delay(self.delay_s)


class ControllerModel(NamedTuple):
    """Output = (from_setpoint × target × setpoint − from_response × gyro × motion) / denominator.

    With the error's low-pass E, that of D, and O on the output, this is

        O (E K (P + I / s + D s low-pass) error + (FF + D_FF s) target × setpoint).

    ArduCopter's `AC_PID` has all but K and O. PX4's `RateControl` has no E and no target filter,
    and takes D from the measurement alone. Both report the rate after the gyro's low-pass.
    """

    from_setpoint: Array
    from_response: Array
    denominator: Array
    target: TransferFunction = ONE
    gyro: TransferFunction = ONE

    @classmethod
    def of(cls, binding: Binding, parameters: Mapping[str, float]) -> Self:
        assert binding.structure is not None
        return cls.pid(binding.structure, binding.terms(parameters), parameters)

    @classmethod
    def pid(
        cls, structure: Structure, terms: Mapping[str, float], parameters: Mapping[str, float]
    ) -> Self:
        """From what the outer loop asks for, and without the feed-forward of a shaped target."""

        def filter_(name: str, order: int = 1) -> TransferFunction:
            return low_pass(setting(parameters, name), order)

        p, i, d = (terms.get(term, 0.0) * terms.get("K", 1.0) for term in "PID")
        loop_hz = setting(parameters, structure.loop_rate)
        turn_s = 1 / loop_hz if loop_hz >= _LEAST_LOOP_HZ else 0.0
        # A difference is half a turn old, and the outer loop's setpoint a whole one.
        d_hz = setting(parameters, structure.d_filter)
        d_lag = lag((1 / (math.tau * d_hz) if d_hz else 0.0) + turn_s / 2).denominator
        target = filter_(structure.target_filter) * lag(turn_s)
        feedback_lag = filter_(structure.feedback_filter, 2).denominator
        integrating = np.array((1.0, 0.0) if i else (1.0,))
        without_d = np.convolve((p, i) if i else (p,), d_lag)
        whole = np.polyadd(without_d, np.convolve((d, 0.0), integrating))
        own = np.convolve(
            np.convolve(integrating, d_lag), filter_(structure.error_filter).denominator
        )
        ahead = (setting(parameters, structure.d_feed_forward), terms.get("FF", 0.0))
        forward = whole if structure.d_on == "error" else without_d
        forward = np.polyadd(forward, np.convolve(ahead, own))
        own = np.convolve(own, filter_(structure.output_filter).denominator)
        return cls(
            np.convolve(forward, feedback_lag),
            whole,
            np.convolve(own, feedback_lag),
            target,
            filter_(structure.gyro_filter, 2),
        )

    def as_recorded(
        self, structure: Structure, parameters: Mapping[str, float], setpoint: Signal
    ) -> Self:
        """From the setpoint that a log or the link holds, which is what gets measured."""
        if setpoint.table in structure.filtered_setpoints:
            return self._replace(target=ONE)
        if setting(parameters, structure.rate_feed_forward):
            target_rate = np.convolve((1.0, 0.0), self.denominator)
            return self._replace(from_setpoint=np.polyadd(self.from_setpoint, target_rate))
        return self

    def opened(self, plant: TransferFunction) -> TransferFunction:
        return TransferFunction(self.from_response, self.denominator) * plant * self.gyro

    def closed(self, plant: TransferFunction) -> TransferFunction:
        """To the response as it is reported."""
        loop = self.opened(plant)
        forward = np.convolve(self.from_setpoint, plant.numerator)
        return TransferFunction(forward, np.polyadd(loop.denominator, loop.numerator)) * self.target


def setting(parameters: Mapping[str, float], name: str) -> float:
    """0, which switches each of them off, if it is unknown or makes no sense."""
    value = parameters.get(name, 0.0)
    return value if 1e-6 < value < 1e6 else 0.0


class LoopPrediction(NamedTuple):
    """How a loop would behave. An unstable one has no step and no figures."""

    closed: TransferFunction
    open_response: Array  # at BAND_RPS
    margins: Margins
    step: tuple[Array, Array] | None
    figures: StepFigures | None
    gyro: TransferFunction = ONE

    @property
    def as_plant(self) -> TransferFunction:
        """For the loop around it. The attitude is estimated from the unfiltered gyro."""
        return self.closed * TransferFunction(self.gyro.denominator) * INTEGRATOR

    def worst_margins(self, errors: Array) -> Margins:
        """Over plants that differ from the model by each row of factors, at `BAND_RPS`."""
        found = [self.margins, *(margins(self.open_response * error) for error in errors)]
        phase_deg, gain_db = min(m.phase_deg for m in found), min(m.gain_db for m in found)
        return Margins(self.margins.crossover_rps, phase_deg, gain_db)

    def closed_errors(self, errors: Array) -> Array:
        """What those factors come to in the closed loop, and so in the next loop's plant."""
        return errors * (1 + self.open_response) / (1 + errors * self.open_response)

    def tracking_rms(self, setpoint_power: Array) -> float:
        """Of the error, for a setpoint with this share of its variance at each of `BAND_RPS`."""
        return math.sqrt(np.abs(1 - self.closed.at(BAND_RPS)) ** 2 @ setpoint_power)

    def as_measured(self) -> "LoopPrediction":
        """A damped plant under a weak I stops short, and its rise is then measured to there."""
        if self.step is None:
            return self
        t_s = np.linspace(0, 1, _STEP_POINTS) ** 2 * _MEASURED_S
        values = self.closed.step(t_s)
        tail = values[t_s > 0.75 * _MEASURED_S]
        if 0.5 < (final := float(tail.mean())) < 0.95 and np.ptp(tail) < 0.25 * (1 - final):
            return self._replace(figures=step_figures(t_s, values, final))
        return self

    def shaped_figures(self, time_constant_s: float) -> StepFigures | None:
        """For a step that is small enough for input shaping to be a plain lag."""
        if self.step is None:
            return None
        t_s = self.step[0] * (1 + 6 * time_constant_s / self.step[0][-1])
        values = (self.closed * lag(time_constant_s)).step(t_s)
        return step_figures(t_s, values) if values.max() >= 0.9 else None


def predict(controller: ControllerModel, plant: TransferFunction) -> LoopPrediction:
    closed, open_response = controller.closed(plant), controller.opened(plant).at(BAND_RPS)
    found = margins(open_response)
    if not closed.is_stable():
        unstable = found._replace(phase_deg=-abs(found.phase_deg), gain_db=0.0)
        return LoopPrediction(closed, open_response, unstable, None, None, controller.gyro)
    # Dense at first for the rise, and long enough for an integrator's slow overshoot.
    t_s = np.linspace(0, 1, _STEP_POINTS) ** 2 * 2 * _STEP_SPANS / max(found.crossover_rps, 0.5)
    values = closed.step(t_s)
    figures = step_figures(t_s, values) if values.max() >= 0.9 else None
    return LoopPrediction(closed, open_response, found, (t_s, values), figures, controller.gyro)
