"""Sparse stereo after Tijmons et al.: gradient peaks, SAD, a peak ratio and a sub-pixel fit.

Beyond the paper, windows compare gradients, so the two cameras may differ in brightness; a match
must also hold from right to left; the fit is a V, which is the shape of SAD near its minimum; and a
match on an outline is put on the object to which it belongs.
"""

import math
from numbers import Real
from typing import Any

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.kernels import helper, kernel
from onboard.geometry.arrays import Array

u8, i16, u16, at = np.uint8, np.int16, np.uint16, np.uint64  # unsigned indices need no wrap test

MAX_DISPARITY = 255
_RADIUS = 2  # of the 5×5 window
_EDGE = _RADIUS + 1  # the border in which the window lacks gradients
_GRADIENT_CAP = 63
_NO_COST = 0x7FFF
_NOISE_COST = 25  # a rival must be worse by this much, however good the best match
_BESIDE = 2 * _RADIUS  # a window this far aside is clear of an edge
_BAND_PIXELS = 4096  # rows are matched in bands whose costs stay in the processor's cache

_pass = helper()


def sparse_stereo(
    left: Array,
    right: Array,
    max_disparity: int = 16,
    min_gradient: float = 3.0,
    min_peak_ratio: float = 1.6,
) -> Array:
    """Disparities of the left image of a rectified grey pair: float32, NaN where there is no match.

    `min_gradient` is in grey levels a pixel. `min_peak_ratio` is the least cost of any other
    match, the best one's neighbours aside, over the best one's.
    """
    left, right = grey_pair(left, right)
    if not (isinstance(max_disparity, Real) and 1 <= float(max_disparity) <= MAX_DISPARITY):
        raise MavdeckError(f"the greatest disparity must be 1 to {MAX_DISPARITY}")
    if not (0 <= min_gradient <= 255 and 0 <= min_peak_ratio < math.inf):
        raise MavdeckError(
            "the least gradient must be 0 to 255, and the least peak ratio 0 or more"
        )
    disparity = np.full(left.shape, np.nan, np.float32)
    _match(
        left.ravel(), right.ravel(), left.shape[1], disparity.ravel(),
        int(max_disparity), round(8 * min_gradient), float(min_peak_ratio),
    )  # fmt: skip
    return disparity


def grey_pair(left: Array, right: Array) -> tuple[Array, Array]:
    """As contiguous bytes. Deeper integers, and floats from 0 to 1, are scaled to fit."""
    left, right = np.asarray(left), np.asarray(right)
    if left.ndim != 2 or left.shape != right.shape or not left.size:
        raise MavdeckError(
            f"stereo needs two grey images of one size, not {left.shape} and {right.shape}"
        )
    if {left.dtype.kind, right.dtype.kind} - set("buif"):
        raise MavdeckError(f"stereo needs images of numbers, not {left.dtype} and {right.dtype}")
    if left.dtype != u8 or right.dtype != u8:
        with np.errstate(over="ignore"):
            pair = np.nan_to_num(np.array([left, right], dtype=np.float32), posinf=0, neginf=0)
        brightest = pair.max()
        scale = 255.0 if brightest <= 1.0 else min(255.0 / brightest, 1.0)
        left, right = np.rint(pair.clip(0) * scale).clip(0, 255).astype(u8)
    return _plain(left), _plain(right)


def _plain(image: Array) -> Array:
    """One kind of array, so that the matcher is compiled once."""
    return image if image.flags.carray else image.copy()


@helper()
def _fill(values: Array, value: int) -> None:
    for i in range(len(values)):
        values[i] = value


@_pass
def _sobel(image: Array, width: int, gradient: Array, capped: Array) -> None:
    """Images are flat here, so that each loop is long enough to be worth vectorising."""
    for i in range(at(max(len(image) - 2 * width - 2, 0))):
        j, k = i + at(width), i + at(2 * width)
        rising = i16(image[i + at(2)]) + 2 * i16(image[j + at(2)]) + i16(image[k + at(2)])
        value = i16(rising - i16(image[i]) - 2 * i16(image[j]) - i16(image[k]))
        gradient[j + at(1)] = abs(value)
        half = i16(value >> 1)
        capped[j + at(1)] = min(max(half, i16(-_GRADIENT_CAP)), i16(_GRADIENT_CAP)) + _GRADIENT_CAP


@_pass
def _column_costs(left: Array, right: Array, width: int, work: Array, sums: Array) -> None:
    """SAD of each window's first column, by its top."""
    w = at(width)
    for i in range(at(len(sums) + 4 * width)):
        work[i] = max(left[i], right[i]) - min(left[i], right[i])
    for i in range(at(len(sums))):
        upper, lower = u8(work[i] + work[i + w]), u8(work[i + w + w] + work[i + w + w + w])
        sums[i] = u16(upper) + u16(lower) + u16(work[i + w + w + w + w])


@_pass
def _keep_best(
    sums: Array, reach: Array, d: Any, cost: Array, least: Array, best: Array, least_back: Array
) -> None:
    """`least_back` is by the pixel of the right image."""
    for i in range(at(len(cost))):
        window = sums[i] + sums[i + at(1)] + sums[i + at(2)] + sums[i + at(3)] + sums[i + at(4)]
        value, was = i16(window) if reach[i] >= d else i16(_NO_COST), least[i]
        cost[i], least[i], least_back[i] = value, min(value, was), min(value, least_back[i])
        best[i] = max(best[i], d if value < was else i16(0))


@_pass
def _keep_rival(cost: Array, best: Array, d: Any, rival: Array) -> None:
    for i in range(at(len(cost))):
        is_apart = u16(best[i] - d + 1) > u16(2)
        rival[i] = min(rival[i], cost[i] if is_apart else i16(_NO_COST))


@_pass
def _find_peaks(gradient: Array, reach: Array, threshold: int, is_peak: Array, peaks: Array) -> int:
    """`gradient` starts one pixel early."""
    for i in range(at(len(reach))):
        here = gradient[i + at(1)]
        is_highest = (here > gradient[i]) & (here >= gradient[i + at(2)])
        is_peak[i] = is_highest & (here >= i16(threshold)) & (reach[i] >= 2)
    count = at(0)
    for i in range(at(len(reach))):
        peaks[count] = i
        count += at(is_peak[i])
    return int(count)


@kernel()
def _match(
    left: Array, right: Array, width: int, disparity: Array,
    max_disparity: int, threshold: int, ratio: float,
) -> None:  # fmt: skip
    size, height, lead = len(left), len(left) // width, max_disparity + _RADIUS
    gradient = np.empty(size, i16)
    capped_left, capped_right = np.empty(lead + size, u8), np.empty(lead + size, u8)
    _fill(gradient, 0), _fill(capped_left, 0), _fill(capped_right, 0)
    _sobel(right, width, gradient, capped_right[lead:])
    _sobel(left, width, gradient, capped_left[lead:])

    rows = max(_BAND_PIXELS // width, 4)
    band = rows * width
    reach = np.empty(band, i16)  # the greatest disparity that stays inside the right image
    for row in range(rows):
        for x in range(width):
            reach[row * width + x] = min(x - _EDGE, MAX_DISPARITY) if x < width - _EDGE else -1
    costs = np.empty((max_disparity + 1, band), i16)
    work, sums, peaks = (
        np.empty(band + 5 * width, u8),
        np.empty(band + 4, i16),
        np.empty(band, np.int32),
    )
    least, best, rival = np.empty(band, i16), np.empty(band, i16), np.empty(band, i16)
    least_back = np.empty(lead + band, i16)

    for top in range(_EDGE, height - _EDGE if width > 2 * _EDGE else 0, rows):
        first, n = top * width, min(rows, height - _EDGE - top) * width
        count = _find_peaks(gradient[first - 1 :], reach[:n], threshold, work, peaks)
        if count == 0:
            continue
        _fill(least, _NO_COST), _fill(rival, _NO_COST), _fill(least_back, _NO_COST), _fill(best, 0)
        corner = lead + first - _RADIUS * width - _RADIUS
        for d in range(max_disparity + 1):
            _column_costs(
                capped_left[corner:], capped_right[corner - d :], width, work, sums[: n + 4]
            )
            _keep_best(sums, reach, i16(d), costs[d, :n], least, best, least_back[lead - d :])
        for d in range(max_disparity + 1):
            _keep_rival(costs[d, :n], best, i16(d), rival)
        for k in range(count):
            i = at(peaks[k])
            d = best[i]
            nearer, farther = at(min(d + 1, max_disparity)), at(max(d - 1, 0))
            before, after = costs[farther, i], costs[nearer, i]
            rise = max(max(before, after) - least[i], 1)
            offset = np.float32(before - after) / np.float32(2 * rise)
            is_sure = (rival[i] > ratio * least[i] + _NOISE_COST) & (
                max(after, rival[i]) < _NO_COST
            )
            own = min(least[i], costs[farther, i - at(1)], costs[nearer, i + at(1)])
            is_mutual = own <= least_back[i + at(lead - d)]
            value = np.float32(d) + (offset if 0 < d < max_disparity else np.float32(0))
            if is_sure & is_mutual:
                # An outline has the disparity of the nearer side: put the match on that side.
                a, b = at(max(peaks[k] - _BESIDE, 0)), at(min(peaks[k] + _BESIDE, n - 1))
                misfit = (costs[at(d), a] - least[a]) - (costs[at(d), b] - least[b])
                disparity[at(first + peaks[k] + (misfit > 0) - (misfit < 0))] = value
