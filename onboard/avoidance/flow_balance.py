"""Agarwal's flow balancing (section 2.1), and a brake for the frontal wall that defeats it.

Bearings and de-rotated flows are in a level frame whose x is the heading.
"""

import math

import numpy as np

from onboard.geometry.arrays import Array

_MIN_CORNERS = 5
_AHEAD_COSINE = math.cos(math.radians(18))


def imbalance(bearings: Array, flows_rps: Array) -> float:
    """Equation 2.1.1: from −1 to 1, positive for a turn to the right.

    It takes each side's mean for its sum, or the side with more corners would seem the nearer.
    """
    sizes_rps, is_left = np.linalg.norm(flows_rps, axis=1), bearings[:, 1] < 0.0
    if min(is_left.sum(), (~is_left).sum()) < _MIN_CORNERS:
        return 0.0
    left, right = sizes_rps[is_left].mean(), sizes_rps[~is_left].mean()
    return float((left - right) / (left + right + 1e-9))


def looming_per_s(bearings: Array, flows_rps: Array) -> float:
    """The inverse of the time to contact: how fast the corners ahead move apart. NaN if too few.

    Distances between pairs change neither with a slip sideways nor with an error of de-rotation.
    """
    ahead = bearings[:, 0] > _AHEAD_COSINE
    if ahead.sum() < _MIN_CORNERS:
        return math.nan
    rays, flows_rps = bearings[ahead], flows_rps[ahead]
    places = rays[:, 1:] / rays[:, :1]
    speeds = (flows_rps[:, 1:] - places * flows_rps[:, :1]) / rays[:, :1]
    first, second = np.triu_indices(len(places), 1)
    apart, parting = places[first] - places[second], speeds[first] - speeds[second]
    apart2 = (apart**2).sum(axis=1)
    is_wide = apart2 >= np.median(apart2)
    return float(np.median((apart * parting).sum(axis=1)[is_wide] / apart2[is_wide]))
