"""Finding a landmark's patch in an image, warped to the present view.

Scores are normalised cross-correlations, which a change of exposure leaves as they are.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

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


class Matches(NamedTuple):
    pixels: Array
    scores: Array  # 0 where nothing was found, NaN where several places fit
    warps: Array

    @property
    def sigmas_px(self) -> Array:
        return 0.4 + 4.0 * (1.0 - self.scores)


def align(picture: Picture, marks: Array, pixels: Array, warps: Array) -> Matches:
    """Refine matches to a fraction of a pixel. The warps may bend, as on a slanted surface."""
    matches = Matches(pixels.copy(), np.zeros(len(marks)), warps.copy())
    _align(picture.full, marks, *matches)
    return matches


def search(picture: Picture, marks: Array, pixels: Array, warps: Array, spreads: Array) -> Matches:
    """Look within the 3σ ellipse of each 2×2 covariance in `spreads` (Agarwal, 3.1.5)."""
    found, is_ambiguous = _search(picture.half, marks, pixels, warps, np.ascontiguousarray(spreads))
    matches = align(picture, marks, found, warps)
    matches.scores[is_ambiguous] = np.nan
    return matches


def ellipses(spreads: Array) -> Array:
    """Rows of the 3σ half axes, and the angle of the first."""
    a, b, c = spreads[:, 0, 0], spreads[:, 0, 1], spreads[:, 1, 1]
    mean, half = (a + c) / 2, np.hypot((a - c) / 2, b)
    axes = 3 * np.sqrt(np.maximum([mean + half, mean - half], 0.0))
    return np.column_stack([*np.minimum(axes, MAX_SEARCH_PX), np.arctan2(2 * b, a - c) / 2])


@njit(cache=True, inline="always")
def _sample(image: Array, x: float, y: float) -> float:
    x = min(max(x, 0.0), image.shape[1] - 1.001)
    y = min(max(y, 0.0), image.shape[0] - 1.001)
    column, row = int(x), int(y)
    u, v = x - column, y - row
    top = image[row, column] * (1 - u) + image[row, column + 1] * u
    return top * (1 - v) + (image[row + 1, column] * (1 - u) + image[row + 1, column + 1] * u) * v


@njit(cache=True, fastmath=True)
def _normalise(values: Array) -> float:
    """To a mean of 0 and a variance of 1. Returns the factor."""
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
        squares += values[i] * values[i]
    mean = total / len(values)
    factor = 1 / math.sqrt(max(squares / len(values) - mean * mean, 1.0))
    for i in range(len(values)):
        values[i] = (values[i] - mean) * factor
    return factor


@njit(cache=True, fastmath=True)
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@njit(cache=True, fastmath=True)
def _correlate(image: Array, template: Array, column: int, row: int) -> float:
    side = 2 * _COARSE + 1
    product, total, squares = 0.0, 0.0, 0.0
    for j in range(side):
        line = image[row - _COARSE + j, column - _COARSE :]
        for i in range(side):
            value = 0.0 + line[i]
            product += value * template[j * side + i]
            total += value
            squares += value * value
    return product / side / math.sqrt(max(squares - total * total / side**2, 1.0 * side**2))


@njit(cache=True, error_model="numpy")
def _coarse_template(patch: Array, warp: Array, template: Array) -> None:
    k = 1 / (warp[0, 0] * warp[1, 1] - warp[0, 1] * warp[1, 0])
    side = 2 * _COARSE + 1
    for n in range(side * side):
        template[n] = 0.0
        for corner in range(4):  # blurred as the half-size image is
            u = 2.0 * (n % side - _COARSE) + 1.4 * (corner % 2 - 0.5)
            v = 2.0 * (n // side - _COARSE) + 1.4 * (corner // 2 - 0.5)
            x, y = k * (warp[1, 1] * u - warp[0, 1] * v), k * (warp[0, 0] * v - warp[1, 0] * u)
            template[n] += _sample(patch, PATCH_RADIUS + x, PATCH_RADIUS + y)
    _normalise(template)


@njit(cache=True, error_model="numpy", nogil=True)
def _search(
    half: Array, marks: Array, pixels: Array, warps: Array, spreads: Array
) -> tuple[Array, Array]:
    found, is_ambiguous = np.full((len(marks), 2), np.nan), np.zeros(len(marks), np.bool_)
    template = np.empty((2 * _COARSE + 1) ** 2)
    scores = np.empty((int(MAX_SEARCH_PX) + 3, int(MAX_SEARCH_PX) + 3))
    for m in range(len(marks)):
        x, y = pixels[m, 0] / 2, pixels[m, 1] / 2
        # 3σ in the half-size image, and never less than a pixel and a half of it
        a, c = 2.25 * spreads[m, 0, 0] + 2.25, 2.25 * spreads[m, 1, 1] + 2.25
        b = 2.25 * spreads[m, 0, 1]
        if not (math.isfinite(x + y + a + b + c) and a > 0.0 and a * c > b * b):
            continue
        _coarse_template(marks[m]["patch"], warps[m], template)
        wide, high = min(math.sqrt(a), MAX_SEARCH_PX / 2), min(math.sqrt(c), MAX_SEARCH_PX / 2)
        left, top = max(int(x - wide), _COARSE), max(int(y - high), _COARSE)
        columns = min(int(x + wide) + 2, half.shape[1] - _COARSE) - left
        rows = min(int(y + high) + 2, half.shape[0] - _COARSE) - top
        best, best_i, best_j = _MIN_COARSE_SCORE, -1, -1
        for j in range(rows):
            for i in range(columns):
                dx, dy = left + i - x, top + j - y
                scores[j, i] = -1.0
                if c * dx * dx - 2 * b * dx * dy + a * dy * dy <= a * c - b * b:
                    scores[j, i] = _correlate(half, template, left + i, top + j)
                    if scores[j, i] > best:
                        best, best_i, best_j = scores[j, i], i, j
        if best_i < 0:
            continue
        found[m, 0], found[m, 1] = 2.0 * (left + best_i), 2.0 * (top + best_j)
        for j in range(rows):
            for i in range(columns):
                if scores[j, i] > best - _AMBIGUITY and max(abs(i - best_i), abs(j - best_j)) > 2:
                    is_ambiguous[m] = True
    return found, is_ambiguous


@njit(cache=True, error_model="numpy")
def _fine_template(patch: Array, template: Array, jacobian: Array, inverse: Array) -> None:
    """Also its derivatives by a shift and a linear warp, and the inverse of their Hessian."""
    side = 2 * _FINE + 1
    for n in range(side * side):
        template[n] = patch[PATCH_RADIUS - _FINE + n // side, PATCH_RADIUS - _FINE + n % side]
    k = _normalise(template) / 2
    for n in range(side * side):
        u, v = n % side - _FINE, n // side - _FINE
        row, column = PATCH_RADIUS + v, PATCH_RADIUS + u
        gx = k * (1.0 * patch[row, column + 1] - patch[row, column - 1])
        gy = k * (1.0 * patch[row + 1, column] - patch[row - 1, column])
        jacobian[0, n], jacobian[2, n], jacobian[3, n] = gx, gx * u, gx * v
        jacobian[1, n], jacobian[4, n], jacobian[5, n] = gy, gy * u, gy * v
    for i in range(6):  # what brightness and contrast explain, the warp must not
        mean, gain = 0.0, _dot(jacobian[i], template) / side**2
        for n in range(side * side):
            mean += jacobian[i, n] / side**2
        for n in range(side * side):
            jacobian[i, n] -= mean + gain * template[n]
        for j in range(i + 1):
            inverse[i, j] = inverse[j, i] = _dot(jacobian[i], jacobian[j])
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


@njit(cache=True, error_model="numpy", nogil=True)
def _align(image: Array, marks: Array, pixels: Array, scores: Array, warps: Array) -> None:
    """Inverse-compositional Gauss-Newton, with a spring that holds each warp to its start."""
    side = 2 * _FINE + 1
    template, seen, jacobian = np.empty(side**2), np.empty(side**2), np.empty((6, side**2))
    inverse, gradient, step, bend = np.empty((6, 6)), np.empty(6), np.empty(6), np.empty(6)
    for m in range(len(marks)):
        x, y = pixels[m, 0], pixels[m, 1]
        a, b, c, d = warps[m, 0, 0], warps[m, 0, 1], warps[m, 1, 0], warps[m, 1, 1]
        if not math.isfinite(x + y + a + b + c + d):
            continue
        _fine_template(marks[m]["patch"], template, jacobian, inverse)
        bend[:] = 0.0
        for _ in range(10):
            for v in range(-_FINE, _FINE + 1):
                for u in range(-_FINE, _FINE + 1):
                    at = (v + _FINE) * side + u + _FINE
                    seen[at] = _sample(image, x + a * u + b * v, y + c * u + d * v)
            _normalise(seen)
            for i in range(6):  # the Jacobian is square to the template, which so drops out
                gradient[i] = -_dot(jacobian[i], seen) - (_WARP_STIFFNESS * bend[i] if i > 1 else 0)
            for i in range(6):
                step[i] = _dot(inverse[i], gradient)
                bend[i] += step[i]
            x, y = x + a * step[0] + b * step[1], y + c * step[0] + d * step[1]
            a, b = a + a * step[2] + b * step[4], b + a * step[3] + b * step[5]
            c, d = c + c * step[2] + d * step[4], d + c * step[3] + d * step[5]
            if not math.hypot(x - pixels[m, 0], y - pixels[m, 1]) < _MAX_SLIDE_PX:
                break
            if abs(step[0]) + abs(step[1]) < 0.04:
                scores[m] = max(_dot(template, seen) / side**2, 0.0)
                pixels[m, 0], pixels[m, 1] = x, y
                warps[m, 0, 0], warps[m, 0, 1], warps[m, 1, 0], warps[m, 1, 1] = a, b, c, d
                break
