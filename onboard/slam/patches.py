"""Finding a landmark's patch in an image, warped to the present view.

Scores are normalised cross-correlations, which a change of exposure leaves as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from onboard.common.kernels import ANY_ORDER, helper, kernel
from onboard.geometry.arrays import Array
from onboard.slam.landmarks import PATCH_RADIUS
from onboard.slam.picture import Picture

MAX_SEARCH_PX = 48.0

_COARSE = 4  # radius of the template that is searched for, in pixels of the half-size image
_FINE = 7  # and of the one that is aligned, in pixels of the patch
_MIN_COARSE_SCORE = 0.5
_AMBIGUITY = 0.04  # a second peak this near to the best makes a match doubtful
_WARP_STIFFNESS = 30.0
_MAX_SLIDE_PX = 3.0
_COARSE_SIDE, _FINE_SIDE = 2 * _COARSE + 1, 2 * _FINE + 1

f32, at = np.float32, np.uint64  # unsigned indices need no wrap test
_inner = helper(fastmath=ANY_ORDER)


class Matches(NamedTuple):
    """Where each patch was found, its correlation there, and its warp."""

    pixels: Array
    scores: Array  # 0 where nothing was found, NaN where several places fit
    warps: Array

    @property
    def sigmas_px(self) -> Array:
        return 0.4 + 4.0 * (1.0 - self.scores)


def align(picture: Picture, marks: Array, pixels: Array, warps: Array) -> Matches:
    """Refine matches to a fraction of a pixel. The warps may bend, as on a slanted surface."""
    matches = Matches(pixels.copy(), np.zeros(len(marks)), warps.copy())
    _align(picture.full, marks, *matches, np.empty((8, _FINE_SIDE**2), f32), np.empty((9, 6)))
    return matches


def search(
    picture: Picture, marks: Array, pixels: Array, warps: Array, covariances: Array
) -> Matches:
    """Look within the 3σ ellipse of each 2×2 covariance in `covariances` (Agarwal, 3.1.5)."""
    found, is_ambiguous = np.full((len(marks), 2), np.nan), np.zeros(len(marks), bool)
    template = np.empty(_COARSE_SIDE**2, f32)
    work = np.empty((4, (int(MAX_SEARCH_PX) + 3 + 2 * _COARSE) ** 2), f32)
    covariances = np.ascontiguousarray(covariances)
    _search(picture.half, marks, pixels, warps, covariances, found, is_ambiguous, template, work)
    matches = align(picture, marks, found, warps)
    matches.scores[is_ambiguous] = np.nan
    return matches


def ellipses(covariances: Array) -> Array:
    """Rows of the 3σ half axes, and the angle of the first."""
    a, b, c = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1]
    mean, half = (a + c) / 2, np.hypot((a - c) / 2, b)
    axes = 3 * np.sqrt(np.maximum([mean + half, mean - half], 0.0))
    return np.column_stack([*np.minimum(axes, MAX_SEARCH_PX), np.arctan2(2 * b, a - c) / 2])


@_inner
def _sample(image: Array, x: float, y: float) -> float:
    """Bilinear, and clamped to the image: also where a place is NaN."""
    x, y = x if x > 0.0 else 0.0, y if y > 0.0 else 0.0
    x, y = min(x, image.shape[1] - 1.001), min(y, image.shape[0] - 1.001)
    column, row = at(int(x)), at(int(y))
    u, v, right, below = x - int(x), y - int(y), column + at(1), row + at(1)
    a, b = float(image[row, column]), float(image[below, column])
    top, bottom = a + u * (image[row, right] - a), b + u * (image[below, right] - b)
    return top + v * (bottom - top)


@_inner
def _normalise(values: Array) -> float:
    """To a mean of 0 and a variance of 1. Returns the factor."""
    total = f32(0)
    for i in range(len(values)):
        total += values[i]
    mean = total / f32(len(values))
    for i in range(len(values)):
        values[i] -= mean
    factor = f32(1 / math.sqrt(max(_dot(values, values) / len(values), 1.0)))
    for i in range(len(values)):
        values[i] *= factor
    return float(factor)


@_inner
def _dot(a: Array, b: Array) -> float:
    total = f32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@_inner
def _add_row(window: Array, taps: Array, products: Array, totals: Array, squares: Array) -> None:
    for i in range(at(len(products))):
        product = total = square = f32(0)
        for k in range(_COARSE_SIDE):
            value = window[i + at(k)]
            product, total, square = (
                product + value * taps[k],
                total + value,
                square + value * value,
            )
        products[i] += product
        totals[i] += total
        squares[i] += square


@_inner
def _correlate(region: Array, template: Array, work: Array) -> None:
    """Leaves in `work[0]` the score of each place by its top left pixel. It is flat, so that the
    loops are long enough to be vectorised."""
    height, width = region.shape
    count = (height - 2 * _COARSE) * width - 2 * _COARSE
    scores, window, totals, squares = work[0][:count], work[1], work[2], work[3]
    for j in range(height):
        for i in range(width):
            window[at(j * width + i)] = region[j, i]
    for i in range(count):
        scores[i] = totals[i] = squares[i] = 0
    for j in range(_COARSE_SIDE):
        _add_row(window[j * width :], template[j * _COARSE_SIDE :], scores, totals, squares)
    size = f32(len(template))
    for i in range(count):
        scores[i] /= np.sqrt(max(size * squares[i] - totals[i] * totals[i], size * size))


@_inner
def _coarse_template(patch: Array, warp: Array, template: Array) -> None:
    k = 1 / (warp[0, 0] * warp[1, 1] - warp[0, 1] * warp[1, 0])
    a, b, c, d = k * warp[1, 1], -k * warp[0, 1], -k * warp[1, 0], k * warp[0, 0]
    for n in range(len(template)):
        total = 0.0
        for corner in range(4):  # blurred as the half-size image is
            u = 2.0 * (n % _COARSE_SIDE - _COARSE) + 1.4 * (corner % 2 - 0.5)
            v = 2.0 * (n // _COARSE_SIDE - _COARSE) + 1.4 * (corner // 2 - 0.5)
            total += _sample(patch, PATCH_RADIUS + a * u + b * v, PATCH_RADIUS + c * u + d * v)
        template[n] = total
    _normalise(template)


@kernel()
def _search(
    half: Array, marks: Array, pixels: Array, warps: Array, covariances: Array,
    found: Array, is_ambiguous: Array, template: Array, work: Array,
) -> None:  # fmt: skip
    for m in range(len(marks)):
        x, y = pixels[m, 0] / 2, pixels[m, 1] / 2
        # 3σ in the half-size image, and never less than a pixel and a half of it
        a, c = 2.25 * covariances[m, 0, 0] + 2.25, 2.25 * covariances[m, 1, 1] + 2.25
        b = 2.25 * covariances[m, 0, 1]
        if not (math.isfinite(x + y + a + b + c) and a > 0.0 and a * c > b * b):
            continue
        _coarse_template(marks[m]["patch"], warps[m], template)
        wide, high = min(math.sqrt(a), MAX_SEARCH_PX / 2), min(math.sqrt(c), MAX_SEARCH_PX / 2)
        left, top = max(int(x - wide), _COARSE), max(int(y - high), _COARSE)
        columns = min(int(x + wide) + 2, half.shape[1] - _COARSE) - left
        rows = min(int(y + high) + 2, half.shape[0] - _COARSE) - top
        if rows < 1 or columns < 1:
            continue
        width = columns + 2 * _COARSE
        region = half[top - _COARSE : top + rows + _COARSE, left - _COARSE : left - _COARSE + width]
        _correlate(region, template, work)
        scores = work[0]
        best, best_i, best_j = _MIN_COARSE_SCORE, -1, -1
        for j in range(rows):
            for i in range(columns):
                n, dx, dy = at(j * width + i), left + i - x, top + j - y
                if scores[n] < _MIN_COARSE_SCORE - _AMBIGUITY:
                    continue
                if c * dx * dx - 2 * b * dx * dy + a * dy * dy > a * c - b * b:
                    scores[n] = -1.0
                elif scores[n] > best:
                    best, best_i, best_j = scores[n], i, j
        if best_i < 0:
            continue
        found[m, 0], found[m, 1] = 2.0 * (left + best_i), 2.0 * (top + best_j)
        for j in range(rows):
            for i in range(columns):
                is_rival = scores[at(j * width + i)] > best - _AMBIGUITY
                if is_rival and max(abs(i - best_i), abs(j - best_j)) > 2:
                    is_ambiguous[m] = True


@_inner
def _fine_template(patch: Array, template: Array, jacobian: Array, inverse: Array) -> None:
    """Also its derivatives by a shift and a linear warp, and the inverse of their Hessian."""
    for j in range(_FINE_SIDE):
        for i in range(_FINE_SIDE):
            n, u, v = j * _FINE_SIDE + i, f32(i - _FINE), f32(j - _FINE)
            row, column = PATCH_RADIUS - _FINE + j, PATCH_RADIUS - _FINE + i
            template[n] = patch[row, column]
            gx = f32(patch[row, column + 1]) - f32(patch[row, column - 1])
            gy = f32(patch[row + 1, column]) - f32(patch[row - 1, column])
            jacobian[0, n], jacobian[2, n], jacobian[3, n] = gx, gx * u, gx * v
            jacobian[1, n], jacobian[4, n], jacobian[5, n] = gy, gy * u, gy * v
    k, count = f32(_normalise(template) / 2), len(template)
    for i in range(6):  # what brightness and contrast explain, the warp must not
        slopes, total = jacobian[i], f32(0)
        for n in range(count):
            total += slopes[n]
        mean, gain = f32(total / count), f32(_dot(slopes, template) / count)
        for n in range(count):
            slopes[n] = k * (slopes[n] - mean - gain * template[n])
        for j in range(i + 1):
            inverse[i, j] = inverse[j, i] = _dot(slopes, jacobian[j])
        inverse[i, i] += _WARP_STIFFNESS if i > 1 else 0.01
    for i in range(6):  # Gauss-Jordan, in place
        pivot, inverse[i, i] = inverse[i, i], 1.0
        for j in range(6):
            inverse[i, j] /= pivot
        for row in range(6):
            if row != i:
                share, inverse[row, i] = inverse[row, i], 0.0
                for j in range(6):
                    inverse[row, j] -= share * inverse[i, j]


@kernel()
def _align(
    image: Array, marks: Array, pixels: Array, scores: Array, warps: Array,
    per_pixel: Array, per_unknown: Array,
) -> None:  # fmt: skip
    """Inverse-compositional Gauss-Newton, with a spring that holds each warp to its start."""
    jacobian, template, seen = per_pixel[:6], per_pixel[6], per_pixel[7]
    inverse, gradient, step, bend = per_unknown[:6], per_unknown[6], per_unknown[7], per_unknown[8]
    for m in range(len(marks)):
        x, y = pixels[m, 0], pixels[m, 1]
        a, b, c, d = warps[m, 0, 0], warps[m, 0, 1], warps[m, 1, 0], warps[m, 1, 1]
        if not math.isfinite(x + y + a + b + c + d):
            continue
        _fine_template(marks[m]["patch"], template, jacobian, inverse)
        for i in range(6):
            bend[i] = 0.0
        for _ in range(10):
            for v in range(-_FINE, _FINE + 1):
                for u in range(-_FINE, _FINE + 1):
                    n = (v + _FINE) * _FINE_SIDE + u + _FINE
                    seen[n] = _sample(image, x + a * u + b * v, y + c * u + d * v)
            _normalise(seen)
            for i in range(6):  # the Jacobian is square to the template, which so drops out
                gradient[i] = -_dot(jacobian[i], seen) - (_WARP_STIFFNESS * bend[i] if i > 1 else 0)
            for i in range(6):
                step[i] = 0.0
                for j in range(6):
                    step[i] += inverse[i, j] * gradient[j]
                bend[i] += step[i]
            x, y = x + a * step[0] + b * step[1], y + c * step[0] + d * step[1]
            a, b = a + a * step[2] + b * step[4], b + a * step[3] + b * step[5]
            c, d = c + c * step[2] + d * step[4], d + c * step[3] + d * step[5]
            if not math.hypot(x - pixels[m, 0], y - pixels[m, 1]) < _MAX_SLIDE_PX:
                break
            if abs(step[0]) + abs(step[1]) < 0.04:
                scores[m] = max(_dot(template, seen) / len(seen), 0.0)
                pixels[m, 0], pixels[m, 1] = x, y
                warps[m, 0, 0], warps[m, 0, 1], warps[m, 1, 0], warps[m, 1, 1] = a, b, c, d
                break
