"""When samples were taken, from when they arrived. Pure array functions."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from onboard.geometry.arrays import Array

_CLOCK_JUMP_S = 2.0
_LOOK_AHEAD = 24  # samples
_PERIOD_WINDOW = 256  # samples, few enough that a real clock holds its period
_BINS_PER_SAMPLE = 8


def from_stamps(arrival_s: Array, stamp_s: Array) -> tuple[Array, float] | None:
    """The on-board stamps as one running clock, and what to add for the session's clock.

    None if the stamps do not run.
    """
    steps_s = np.diff(stamp_s)
    if not len(steps_s) or np.mean(steps_s > 0) < 0.25:
        return None
    # A restart or a wrap: carry on by the time that passed on the ground.
    gaps_s = np.diff(arrival_s)
    jumps_s = np.where(np.abs(steps_s - gaps_s) > _CLOCK_JUMP_S + gaps_s, steps_s - gaps_s, 0.0)
    steady_s = stamp_s + np.append(np.cumsum(jumps_s[::-1])[::-1], 0.0)
    return steady_s, float(np.median(arrival_s - steady_s))


def sending_period_s(arrival_s: Array) -> float:
    """Of a periodic stream whose messages came late by varying amounts, or not at all."""
    mean_s = float(arrival_s[-1] - arrival_s[0]) / (len(arrival_s) - 1)
    count = min(_PERIOD_WINDOW, len(arrival_s))
    starts = range(0, len(arrival_s) - count + 1, count)
    windows = np.array([arrival_s[at : at + count] - arrival_s[at] for at in starts[:16]])
    typical_s = float(np.median(windows[:, -1])) / (count - 1) or mean_s
    rates_hz = np.linspace(0.97, 1.8, _BINS_PER_SAMPLE * count) / typical_s
    # The arrivals of a stream on a grid add up in phase at its rate.
    power = sum(np.abs(np.exp(2j * np.pi * np.outer(rates_hz, w)).sum(1)) ** 2 for w in windows)
    coherence = np.asarray(power) / (count * len(windows))
    best = int(coherence.argmax())
    return 1.0 / rates_hz[best] if coherence[best] > 3 + 9 / len(windows) else typical_s


def without_jitter(arrival_s: Array) -> Array:
    """For messages without a stamp: none was sent later than the next one, less a period."""
    if len(arrival_s) < 2 * _LOOK_AHEAD or arrival_s[-1] == arrival_s[0]:
        return arrival_s
    grid_s = np.arange(len(arrival_s)) * sending_period_s(arrival_s)
    lateness_s = np.pad(arrival_s - grid_s, (0, _LOOK_AHEAD - 1), "edge")
    return grid_s + sliding_window_view(lateness_s, _LOOK_AHEAD).min(1)


def at_full_rate(t_s: Array) -> Array:
    """Which samples came while the stream ran at about its highest rate."""
    if len(t_s) < 2 * _LOOK_AHEAD:
        return np.ones(len(t_s), bool)
    spans_s = t_s[_LOOK_AHEAD:] - t_s[:-_LOOK_AHEAD]
    padded = np.pad(spans_s, _LOOK_AHEAD, constant_values=np.inf)
    shortest_s = np.minimum(padded[:-_LOOK_AHEAD], padded[_LOOK_AHEAD:])  # before it, or after
    return shortest_s <= 1.8 * np.percentile(spans_s, 20)


def sample_rate_hz(t_s: Array) -> float:
    """Lost samples lower it; pauses do not."""
    steps_s = np.diff(t_s)
    if not len(steps_s):
        return 0.0
    running_s = steps_s[steps_s <= max(8 * float(np.percentile(steps_s, 75)), 0.25)]
    return len(running_s) / float(running_s.sum()) if running_s.any() else 0.0
