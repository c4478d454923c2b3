"""Where one image shows which landmarks."""

import numpy as np

from onboard.geometry.arrays import Array

OBSERVATION = np.dtype([("id", "i8"), ("pixel", "f8", 2), ("sigma_px", "f8")])

_STILL_PX = 0.2
_MIN_WITNESSES = 12


def observations(ids: Array, pixels: Array, sigmas_px: Array | float) -> Array:
    seen = np.zeros(len(ids), OBSERVATION)
    seen["id"], seen["pixel"], seen["sigma_px"] = ids, pixels, sigmas_px
    return seen


def no_observations() -> Array:
    return np.zeros(0, OBSERVATION)


def has_stood_still(before: Array, now: Array) -> bool:
    _, old, new = np.intersect1d(before["id"], now["id"], True, return_indices=True)
    moved_px = np.linalg.norm(before["pixel"][old] - now["pixel"][new], axis=1)
    return len(old) >= _MIN_WITNESSES and float(np.median(moved_px)) < _STILL_PX
