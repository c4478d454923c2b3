"""Test signals between -1 and 1. Each starts from zero, and none jumps."""

import math

_EDGE_S = 0.08  # a true step would only saturate the motors through the rate loops' D term
_FADE_S = 0.5
_STRETCHES = (1.0, 0.55, 1.45, 0.75, 1.25)  # even repeats would test only a few frequencies


def _edge(t_s: float, over_s: float) -> float:
    return 0.5 - 0.5 * math.cos(math.pi * min(max(t_s / over_s, 0.0), 1.0))


def levels(t_s: float, duration_s: float, repeat_hz: float, pattern: tuple[int, ...]) -> float:
    """Each level of the pattern in turn. The pattern ends at 0, and so does the signal."""
    within_s = t_s % (sum(_STRETCHES) / repeat_hz)
    for stretch in _STRETCHES:
        if within_s < stretch / repeat_hz:
            break
        within_s -= stretch / repeat_hz
    index, within_s = divmod(within_s, stretch / (repeat_hz * len(pattern)))
    before, now = (pattern[(int(index) + back) % len(pattern)] for back in (-1, 0))
    level = before + (now - before) * _edge(within_s, _EDGE_S)
    return level * _edge(duration_s - t_s, _EDGE_S)


def chirp(t_s: float, duration_s: float, from_hz: float, to_hz: float, corner_hz: float) -> float:
    """Equal time in each octave. Above the corner it shrinks, since the effort grows."""
    growth = math.log(to_hz / from_hz) / duration_s or 1e-9
    phase_rad = math.tau * from_hz * math.expm1(growth * t_s) / growth
    size = min(corner_hz / (from_hz * math.exp(growth * t_s)), 1.0)
    return size * math.sin(phase_rad) * _edge(min(t_s, duration_s - t_s), _FADE_S)
