"""A loop's step response from any setpoint and response. Pure array functions.

The impulse response is the regularised least-squares solution of the convolution, under a prior
that it is smooth and dies away (Pillonetto and De Nicolao's stable spline). The data choose how
smooth and how soon, by marginal likelihood, and the posterior says how well they pin it down.
"""

from typing import NamedTuple

import numpy as np

from gcs.tuning.signals import Trace
from onboard.geometry.arrays import Array

_MOST_HORIZONS = 100  # of data; a longer flight gives its liveliest stretch
_NOISE_ORDER = 10
_PASSES, _CONVERGED = 5, 0.02
_DECAYS = np.geomspace(0.015, 0.6, 9)  # of the prior, as shares of the horizon
_SCALES = np.geomspace(1e-3, 1e7, 61)
# A working loop ends at its setpoint. A short flight says little about that, and drift misleads it.
_FINAL_VALUE_SIGMA, _OPEN_MINDED_SIGMA = 0.015, 0.15
_SETTLED = 0.05
_ALIKE = 0.85  # the correlation at which a setpoint counts as repeating


class StepResponse(NamedTuple):
    t: Array
    values: Array  # to a step of 1
    sigma: Array
    explained: float  # the share of the response's variance
    own_final: float  # where it would end, were it not expected to end at 1

    @property
    def doubt(self) -> float:
        """The greatest σ while it rises and overshoots."""
        risen = np.flatnonzero(self.values >= 0.9 * self.values[-1])
        return float(self.sigma[: 2 * risen[0] + 1 if len(risen) else None].max())


class StepFigures(NamedTuple):
    rise_s: float  # from 10 to 90 %
    overshoot_pct: float
    settling_s: float | None  # to within 5 % of its end; None if the curve is too short to tell
    delay_s: float  # to 50 %


def step_figures(t: Array, values: Array, final: float = 1.0, noise: float = 0.0) -> StepFigures:
    """The curve must reach 90 % of `final`. `noise` widens the band in which it has settled."""
    y = values / final

    def first_at(level: float) -> float:
        after = int(np.argmax(y >= level))
        return float(
            np.interp(level, y[max(after - 1, 0) : after + 1], t[max(after - 1, 0) : after + 1])
        )

    outside = np.flatnonzero(np.abs(y - y[-1]) > max(_SETTLED, noise))
    last = int(outside[-1]) + 1 if len(outside) else 0
    return StepFigures(
        first_at(0.9) - first_at(0.1),
        100 * max(float(y.max()) - 1, 0.0),
        float(t[last]) if last < 0.75 * len(t) else None,
        first_at(0.5),
    )


def whitening_filter(residual: Array) -> Array:
    """Gusts and drift make errors that are not independent; this FIR filter makes them so."""
    residual = residual - residual.mean()
    lags = np.array([residual[k:] @ residual[: len(residual) - k] for k in range(_NOISE_ORDER + 1)])
    lags[0] = lags[0] * 1.002 + 1e-30
    index = np.arange(_NOISE_ORDER)
    return np.append(1.0, -np.linalg.solve(lags[np.abs(index[:, None] - index)], lags[1:]))


def filtered(fir: Array, rows: Array) -> Array:
    """Without the first rows, which lack a past."""
    return np.lib.stride_tricks.sliding_window_view(rows, len(fir), axis=0) @ fir[::-1]


def explained_share(measured: Array, modelled: Array) -> float:
    """Of the motion's variance. Smoothing leaves out most of a gyro's noise, which is no motion."""
    error, motion = (filtered(np.hanning(7), v) for v in (measured - modelled, measured))
    return 1 - float(np.var(error)) / max(float(np.var(motion)), 1e-300)


def has_history(setpoint_t: Array, response_t: Array, memory_s: float) -> Array:
    """Which responses follow on `memory_s` of setpoints without a pause."""
    longest_s = max(5 * float(np.median(np.diff(setpoint_t))), 0.15)
    starts_s = np.append(setpoint_t[0], setpoint_t[1:][np.diff(setpoint_t) > longest_s])
    ends_s = np.append(setpoint_t[:-1][np.diff(setpoint_t) > longest_s], setpoint_t[-1])
    run = (starts_s.searchsorted(response_t, "right") - 1).clip(0)
    return (response_t >= starts_s[run] + memory_s) & (response_t <= ends_s[run])


def _averaged(trace: Trace, count: int) -> Trace:
    """So that a tap which spans several samples sees all of them."""
    box = np.ones(min(count, len(trace.t)))
    return Trace(filtered(box / len(box), trace.t), filtered(box / len(box), trace.values))


def _repeat(setpoint: Trace, within_s: float) -> tuple[float, float] | None:
    """After how long the setpoint repeats itself, and with which sign, if it does."""
    interval_s = float(np.median(np.diff(setpoint.t)))
    moves = setpoint.values - setpoint.values.mean()
    lags_s = np.arange(0, within_s, max(interval_s, within_s / 200))
    t, now = setpoint.t[:: len(moves) // 3000 + 1], moves[:: len(moves) // 3000 + 1]
    t, now = t[t >= t[0] + within_s], now[t >= t[0] + within_s]
    past = np.interp(t - lags_s[:, None], setpoint.t, moves)
    likeness = past @ now / (np.linalg.norm(past, axis=1) * np.linalg.norm(now) + 1e-300)
    size = np.abs(likeness)
    is_peak = (size[1:-1] > _ALIKE) & (size[1:-1] >= size[2:])
    peaks = np.flatnonzero(is_peak & (np.minimum.accumulate(likeness)[1:-1] < 0.5)) + 1
    return (float(lags_s[peaks[0]]), float(np.sign(likeness[peaks[0]]))) if len(peaks) else None


def _past_setpoints(setpoint: Trace, t: Array, lags_s: Array) -> Array:
    """A row for each time, and a column for each lag.

    Samples place a square wave's edges only to within their interval. A fit would average that
    error away by spreading the response over earlier edges, and so make a staircase of the step.
    So earlier edges are moved, within that interval, to where the latest one implies them.
    """
    times_s = t[:, None] - lags_s
    if (repeat := _repeat(setpoint, lags_s[-1])) is None:
        return np.interp(times_s, *setpoint)
    (repeat_s, sign), middle = repeat, (setpoint.values.min() + setpoint.values.max()) / 2
    turns, latest_s = np.divmod(lags_s + 1e-9, repeat_s)
    implied = middle + sign**turns * (np.interp(t[:, None] - latest_s, *setpoint) - middle)
    play_s = float(np.median(np.diff(setpoint.t))) * (turns + 1) * (turns > 0)
    near = [np.interp(times_s + way * play_s, *setpoint) for way in (-1, 0, 1)]
    return implied.clip(np.min(near, axis=0), np.max(near, axis=0))


def _prior_root(lags_s: Array, decay_s: float) -> Array:
    """A square root of the prior covariance of the taps."""
    fade = np.exp(-lags_s / (1.5 * decay_s))
    early, late = np.maximum.outer(fade, fade), np.minimum.outer(fade, fade)
    smooth = late**2 * (3 * early - late) / 2
    # A little roughness, so that a pure delay can be followed by a sharp start.
    values, vectors = np.linalg.eigh(smooth + 0.02 * late**3)
    kept = values > 1e-9 * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def _solve(x: Array, y: Array, roots: list[Array]) -> tuple[Array, Array]:
    """The mean and a root of the covariance of the taps, under the likeliest prior."""
    x, y = x - x.mean(0), y - y.mean()
    gram, moment, energy = x.T @ x, x.T @ y, float(y @ y)
    best = (np.inf, np.empty(0), np.empty(0))
    for root in roots:
        powers, basis = np.linalg.eigh(root.T @ gram @ root)
        powers, basis = powers.clip(0), root @ basis
        along = basis.T @ moment
        scales = _SCALES[:, None] / max(powers[-1], 1e-300) * len(y)
        shrink = scales / (1 + scales * powers)
        left = np.maximum(energy - shrink @ along**2, 1e-9 * energy + 1e-300)
        costs = len(y) * np.log(left) + np.log1p(scales * powers).sum(1)
        if costs[at := int(costs.argmin())] < best[0]:
            spread = np.sqrt(shrink[at] * left[at] / len(y))
            best = (costs[at], basis @ (shrink[at] * along), basis * spread)
    return best[1], best[2]


def deconvolve(
    setpoint: Trace, response: Trace, horizon_s: float, resolution_s: float
) -> StepResponse | None:
    """The traces may have different times, and gaps. None if they overlap too little."""
    from scipy.interpolate import CubicSpline  # slow to import, and the window starts without it

    setpoint = setpoint.where(setpoint.liveliest(_MOST_HORIZONS * horizon_s))
    interval_s = float(np.median(np.diff(setpoint.t)))
    step_s = max(interval_s, resolution_s)
    lags_s = np.arange(round(horizon_s / step_s)) * step_s
    t, y = response.where(has_history(setpoint.t, response.t, horizon_s / 4))
    if len(t) < len(lags_s) or len(t) < 40:
        return None
    every = max(min(int(step_s / np.median(np.diff(t)) / 2), len(t) // 200), 1)
    t, y = t[::every], y[::every]
    x = _past_setpoints(_averaged(setpoint, round(step_s / interval_s)), t, lags_s)
    roots = [_prior_root(lags_s, share * horizon_s) for share in _DECAYS]
    taps, spread = _solve(x, y, roots)
    for _ in range(_PASSES):
        # An outer loop answers a gust at once with an opposite setpoint. That looks like a
        # response which starts backwards, and would bias the rest: allow none so early.
        backwards = np.cumsum(taps[:2]) < -2 * np.linalg.norm(np.cumsum(spread[:2], axis=0), axis=1)
        if backwards.any() and taps[first := int(backwards.argmax())]:
            roots = [root * (np.arange(len(root)) > first)[:, None] for root in roots]
        white = whitening_filter(y - x @ taps)
        before, (taps, spread) = taps, _solve(filtered(white, x), filtered(white, y), roots)
        if np.abs(np.cumsum(taps - before)).max() < _CONVERGED:
            break
    explained = explained_share(y, x @ taps)

    steps, spread = np.cumsum(taps), np.cumsum(spread, axis=0)
    with_final = spread @ spread[-1]
    trust = with_final[-1] / (with_final[-1] + _OPEN_MINDED_SIGMA**2)
    own_final = float(steps[-1] + trust * (1 - steps[-1]))
    doubt = with_final[-1] + _FINAL_VALUE_SIGMA**2
    steps += with_final * (1 - steps[-1]) / doubt
    sigma = np.sqrt(np.maximum((spread**2).sum(1) - with_final**2 / doubt, 0))
    # A tap stands for the half step of time on either side of its lag.
    knots_s = np.append(0.0, lags_s + step_s / 2)
    fine_s = np.linspace(0, knots_s[-1], 6 * len(knots_s))
    curve = CubicSpline(knots_s, np.append(0.0, steps))(fine_s)
    sigma = np.interp(fine_s, knots_s, np.append(0.0, sigma))
    return StepResponse(fine_s, curve, sigma, explained, own_final)
