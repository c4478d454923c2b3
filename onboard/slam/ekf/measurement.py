"""Active search for the filter's landmarks, and the choice of the matches to believe."""

from typing import NamedTuple

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import landmarks, patches
from onboard.slam.ekf.filter import SlamFilter
from onboard.slam.health import MIN_FEATURES
from onboard.slam.picture import MARGIN_PX, Picture

GOOD_SCORE, BAD_SCORE = 0.8, 0.6  # Agarwal, 3.1.5

_NOISE_FACTOR = 1.7  # a patch's error lasts over many images, which the filter takes as independent
_SEARCH_NOISE_PX = 0.8
_SUPPORT_PX = 2.5
_RESCUE_CHI2 = 9.21


class Measurement(NamedTuple):
    """The matches of one image: a row for each landmark that should be in view."""

    slots: Array
    expected: Array
    covariances: Array  # of each innovation
    pixels: Array
    sigmas_px: Array
    scores: Array
    is_inlier: Array

    @property
    def is_convincing(self) -> bool:
        """Among many candidates, a few will agree by chance."""
        return bool(
            self.is_inlier.sum() >= max(MIN_FEATURES, 0.4 * (self.scores > GOOD_SCORE).sum())
        )

    def inliers(self) -> "Measurement":
        return Measurement(*(column[self.is_inlier] for column in self))

    def then(self, more: "Measurement") -> "Measurement":
        return Measurement(*map(np.concatenate, zip(self, more, strict=True)))


def measure(state: SlamFilter, picture: Picture, slots: Array) -> Measurement:
    expected, warps = landmarks.predict(
        state.lens, state.motion.T, state.hosts, state.marks[slots], picture.twist
    )
    in_view = state.lens.is_inside(expected, MARGIN_PX) & landmarks.is_recognisable(warps)
    slots, expected, warps = slots[in_view], expected[in_view], warps[in_view]
    H = state.jacobian(slots, state.residuals(slots, expected, picture.twist))
    S = H.times(H.times(state.P).T)  # (3.1.22)
    S.flat[:: len(S) + 1] += _SEARCH_NOISE_PX**2
    covariances = _diagonal_blocks(S)
    matches = patches.search(picture, state.marks[slots], expected, warps, covariances)
    is_inlier = matches.scores > GOOD_SCORE
    if is_inlier.any():
        rows = np.repeat(is_inlier, 2)
        is_inlier[is_inlier.copy()] = one_point_ransac(
            (matches.pixels - expected)[is_inlier], S[rows][:, rows]
        )
    sigmas_px = _NOISE_FACTOR * matches.sigmas_px
    return Measurement(
        slots, expected, covariances, matches.pixels, sigmas_px, matches.scores, is_inlier
    )


def one_point_ransac(innovations: Array, S: Array) -> Array:
    """Civera's 1-point RANSAC, with every match tried as the hypothesis.

    Each match predicts the others through their joint covariance `S`. Those that the best one
    predicts well are taken; they then vouch for the rest, such as near or new landmarks.
    """
    count = len(innovations)
    pulls = np.linalg.solve(_diagonal_blocks(S), innovations[:, :, None])[:, :, 0]
    misses = (pulls[:, None] @ S.reshape(count, 2, 2 * count))[:, 0] - innovations.ravel()
    support = misses[:, ::2] ** 2 + misses[:, 1::2] ** 2 < _SUPPORT_PX**2
    is_inlier = support[support.sum(axis=1).argmax()]
    for _ in range(2):
        if is_inlier.all():
            break
        sure, other = np.repeat(is_inlier, 2), np.repeat(~is_inlier, 2)
        cross = S[sure][:, other]
        gain = np.linalg.solve(S[sure][:, sure], cross).T
        rest = innovations[~is_inlier] - (gain @ innovations[is_inlier].ravel()).reshape(-1, 2)
        covariances = _diagonal_blocks(S[other][:, other] - gain @ cross)
        chi2 = (rest * np.linalg.solve(covariances, rest[:, :, None])[:, :, 0]).sum(axis=1)
        is_inlier[~is_inlier] = chi2 < _RESCUE_CHI2
        if not (chi2 < _RESCUE_CHI2).any():
            break
    return is_inlier


def _diagonal_blocks(S: Array) -> Array:
    each = np.arange(len(S) // 2)
    return S.reshape(len(each), 2, len(each), 2)[each, :, each]
