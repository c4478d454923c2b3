"""Linear systems as ratios of polynomials in s, with their step responses and margins."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from onboard.geometry.arrays import Array

BAND_RPS = np.geomspace(0.2, 400, 400)


class Margins(NamedTuple):
    crossover_rps: float  # the last frequency at which the loop's gain is 1
    phase_deg: float
    gain_db: float  # how much more gain would make it unstable


class TransferFunction:
    def __init__(self, numerator: ArrayLike, denominator: ArrayLike = (1.0,)) -> None:
        """Coefficients from the highest power down."""
        self.numerator = np.atleast_1d(np.asarray(numerator, float))
        self.denominator = np.atleast_1d(np.asarray(denominator, float))

    def __mul__(self, other: "TransferFunction") -> "TransferFunction":
        return TransferFunction(
            np.convolve(self.numerator, other.numerator),
            np.convolve(self.denominator, other.denominator),
        )

    def at(self, omega_rps: Array) -> Array:
        s = 1j * omega_rps
        return np.polyval(self.numerator, s) / np.polyval(self.denominator, s)

    def is_stable(self) -> bool:
        return bool((np.roots(self.denominator).real < 0).all())

    def step(self, t_s: Array) -> Array:
        """Of a stable, strictly proper system."""
        poles = np.roots(self.denominator)
        poles = poles * (1 + 1e-6 * np.arange(len(poles)))  # the sum below needs them distinct
        apart = poles[:, None] - poles + np.eye(len(poles))
        lead = np.trim_zeros(self.denominator, "f")[0]
        residues = np.polyval(self.numerator, poles) / (lead * apart.prod(1) * poles)
        return ((np.exp(np.outer(t_s, poles)) - 1) @ residues).real


ONE = TransferFunction(1.0)
INTEGRATOR = TransferFunction(1.0, (1.0, 0.0))


def lag(time_constant_s: float) -> TransferFunction:
    return TransferFunction(1.0, (time_constant_s, 1.0)) if time_constant_s > 0 else ONE


def low_pass(cutoff_hz: float, order: int = 1) -> TransferFunction:
    """Butterworth, of order 1 or 2. A cut-off of 0 means none."""
    if not cutoff_hz > 0:
        return ONE
    lag_s = 1 / (math.tau * cutoff_hz)
    return TransferFunction(
        1.0, (lag_s, 1.0) if order == 1 else (lag_s**2, math.sqrt(2) * lag_s, 1.0)
    )


def notch(centre_hz: float, bandwidth_hz: float) -> TransferFunction:
    """40 dB deep, and as wide as ArduPilot makes it; PX4's is deeper and a little narrower."""
    ratio, omega_rps = centre_hz / (centre_hz - bandwidth_hz / 2), math.tau * centre_hz
    width_rps = omega_rps * (ratio - 1 / ratio)
    return TransferFunction((1.0, 0.01 * width_rps, omega_rps**2), (1.0, width_rps, omega_rps**2))


def delay(seconds: float) -> TransferFunction:
    """Padé's approximation, good up to a phase lag of about 120°."""
    square = seconds**2 / 12
    return TransferFunction((square, -seconds / 2, 1.0), (square, seconds / 2, 1.0))


def bode(response: Array) -> tuple[Array, Array, Array]:
    """Frequency in Hz, size in dB and phase in degrees, of a response at `BAND_RPS`."""
    phase_rad = np.unwrap(np.angle(response))
    phase_rad -= math.tau * (phase_rad[0] > 0)  # a loop with integrators starts by lagging
    return BAND_RPS / math.tau, 20 * np.log10(np.abs(response) + 1e-300), np.degrees(phase_rad)


def margins(loop_response: Array) -> Margins:
    """From the open loop's response at `BAND_RPS`. Of several crossings, the worst counts."""
    (_, size_db, phase_deg), log_omega = bode(loop_response), np.log(BAND_RPS)

    def crossings(values: Array, others: Array) -> Array:
        at = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
        share = values[at] / (values[at] - values[at + 1])
        return others[at] + share * (others[at + 1] - others[at])

    omegas = np.exp(crossings(size_db, log_omega))
    if not len(omegas):
        return Margins(0.0, 0.0 if size_db[0] > 0 else 180.0, 0.0 if size_db[0] > 0 else math.inf)
    to_half_turn_deg = crossings(size_db, phase_deg) % 360 - 180
    reals = crossings(loop_response.imag, loop_response.real)
    worst = -reals[(reals < 0) & (reals > -1)].min(initial=0.0)
    return Margins(
        float(omegas[-1]),
        float(min(to_half_turn_deg, key=abs)),
        -20 * math.log10(worst) if worst else math.inf,
    )
