"""Corners followed through images by pyramidal Lucas-Kanade, as bearings in the body's frame."""

from collections.abc import Callable

import cv2
import numpy as np

from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera
from onboard.vision.grey import require_grey

# From bearings to the index of the region that each lies in, or -1.
RegionOf = Callable[[Array], Array]

_WINDOW_PX = 11
_LEVELS = 2
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02)
_RETURN_PX = 0.6  # tracked back, a corner must come this near to where it began
_MIN_MATCH = 0.75  # correlation; in the dark or on a plain wall, noise would pass all other tests
_PATCH_PX = np.mgrid[-4:5, -4:5].reshape(2, -1).T.astype(np.float32)
_BORDER_PX = 5
_MIN_CORNER = 8e-5  # the smaller eigenvalue, as OpenCV scales it
_REFILL_SHARE = 0.85
_MAX_GAP_S = 0.5
_MEAN_GREY = 120.0
_MAX_GAIN = 4.0
_NOISE_PX = 0.15


class FlowTracker:
    """A KLT feature tracker that keeps each corner's recent bearings.

    `bearings[i, k]` is corner i, k images ago, in the body's frame of that time, or NaN.
    """

    def __init__(self, camera: Camera, memory: int) -> None:
        self.camera = camera
        self.times_s = np.full(memory, np.nan)
        self.bearings = np.empty((0, memory, 3))
        self.pixels = np.empty((0, 2), np.float32)
        self.ids = np.empty(0, np.int64)
        self._issued = 0
        self._drift_rps = np.empty((0, 3))  # each corner's translational flow
        self._grey: Array | None = None
        self._spacing_px = max(round(camera.width / 55), 5)
        self._images_since_search = 0

    @property
    def noise_rad(self) -> float:
        return _NOISE_PX / self.camera.fx

    @property
    def period_s(self) -> float:
        return float(self.times_s[0] - self.times_s[1])

    def translational_flow(self) -> tuple[Array, Array]:
        """The bearings of the corners seen in the last two images, and their de-rotated flows."""
        followed = np.isfinite(self.bearings[:, 1, 0])
        return self.bearings[followed, 0], self._drift_rps[followed]

    def follow(self, t_s: float, grey: Array, R_now_before: Array) -> None:
        """`R_now_before` is the body's turn since the last image, from the gyro."""
        require_grey(grey, self.camera)
        # Lucas-Kanade takes brightness for constant, which automatic exposure does not.
        gain = min(_MEAN_GREY / max(cv2.mean(grey)[0], 1.0), _MAX_GAIN)
        before, self._grey = self._grey, cv2.convertScaleAbs(grey, alpha=gain)
        self.times_s = np.r_[t_s, self.times_s[:-1]]
        if before is None or not len(self.pixels) or not 0.0 < self.period_s < _MAX_GAP_S:
            self.keep(np.zeros(len(self.pixels), bool))
            return
        turned = self.bearings[:, 0] @ R_now_before.T
        guess = self.project(turned + self._drift_rps * self.period_s)
        guess = np.where(np.isfinite(guess), guess, self.pixels).astype(np.float32)
        found, is_found = _lucas_kanade(before, self._grey, self.pixels, guess, _LEVELS)
        back, is_back = _lucas_kanade(self._grey, before, found, self.pixels, 0)
        bearings = self._bearings_of(found)
        is_good = is_found & is_back & (np.abs(back - self.pixels).max(axis=1) < _RETURN_PX)
        is_good &= (_patches(before, self.pixels) * _patches(self._grey, found)).sum(1) > _MIN_MATCH
        self.pixels = found
        self.bearings = np.concatenate([bearings[:, None], self.bearings[:, :-1]], axis=1)
        self._drift_rps = (bearings - turned) / self.period_s
        self.keep(is_good & self._is_inside(found) & np.isfinite(bearings[:, 0]))

    def keep(self, wanted: Array) -> None:
        self.pixels, self.bearings = self.pixels[wanted], self.bearings[wanted]
        self.ids, self._drift_rps = self.ids[wanted], self._drift_rps[wanted]

    def replenish(self, region_of: RegionOf, quotas: Array) -> None:
        """Let go of corners that have left all regions, and fill each region to its quota."""
        regions = region_of(self.bearings[:, 0])
        self.keep(regions >= 0)
        missing = quotas - np.bincount(regions[regions >= 0], minlength=len(quotas))
        self._images_since_search += 1
        is_due = self._images_since_search >= 3 or not len(self.pixels)
        if not is_due or missing.clip(0).sum() < (1.0 - _REFILL_SHARE) * quotas.sum():
            return
        self._images_since_search = 0
        pixels = self._find_corners()
        bearings = self._bearings_of(pixels)
        regions = np.where(np.isfinite(bearings[:, 0]), region_of(np.nan_to_num(bearings)), -1)
        chosen = np.concatenate(
            [np.flatnonzero(regions == k)[: max(count, 0)] for k, count in enumerate(missing)]
        )
        history = np.full((len(chosen), *self.bearings.shape[1:]), np.nan)
        history[:, 0] = bearings[chosen]
        drift_rps = np.zeros((len(chosen), 3))
        if len(self.pixels):  # a neighbour's flow is a better first guess than none
            drift_rps = self._drift_rps[(bearings[chosen] @ self.bearings[:, 0].T).argmax(axis=1)]
        self.ids = np.concatenate([self.ids, self._issued + np.arange(len(chosen))])
        self._issued += len(chosen)
        self.pixels = np.concatenate([self.pixels, pixels[chosen]])
        self.bearings = np.concatenate([self.bearings, history])
        self._drift_rps = np.concatenate([self._drift_rps, drift_rps])

    def project(self, bearings_body: Array) -> Array:
        return self.camera.project(bearings_body @ self.camera.R_body_camera)

    def _bearings_of(self, pixels: Array) -> Array:
        return self.camera.unproject(pixels) @ self.camera.R_body_camera.T

    def _is_inside(self, pixels: Array) -> Array:
        far_corner = (self.camera.width - 1 - _BORDER_PX, self.camera.height - 1 - _BORDER_PX)
        return np.asarray(((pixels >= _BORDER_PX) & (pixels <= far_corner)).all(axis=1))

    def _find_corners(self) -> Array:
        """Strongest first, clear of each other and of the corners being followed."""
        strength = cv2.cornerMinEigenVal(self._grey, 5)
        block = np.ones((self._spacing_px,) * 2, np.uint8)
        taken = np.zeros(strength.shape, np.uint8)
        columns, rows = self.pixels.round().astype(int).T
        taken[rows, columns] = 1
        is_peak = (strength == cv2.dilate(strength, block)) & (strength > _MIN_CORNER)
        peaks = np.flatnonzero(is_peak & (cv2.dilate(taken, block, iterations=2) == 0))
        peaks = peaks[np.argsort(-strength.flat[peaks], kind="stable")]
        pixels = np.column_stack(np.divmod(peaks, self.camera.width)[::-1]).astype(np.float32)
        return pixels[self._is_inside(pixels)]


def _lucas_kanade(
    before: Array, after: Array, pixels: Array, guess: Array, levels: int
) -> tuple[Array, Array]:
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        before, after, pixels, guess.copy(), winSize=(_WINDOW_PX, _WINDOW_PX), maxLevel=levels,
        criteria=_STOP, flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )  # fmt: skip
    return found, status.ravel() == 1


def _patches(grey: Array, pixels: Array) -> Array:
    """One to a row, without their mean and of unit length."""
    x, y = np.moveaxis(pixels[:, None] + _PATCH_PX, 2, 0)
    patches = cv2.remap(grey, x, y, cv2.INTER_LINEAR).astype("f4")
    patches -= patches.mean(axis=1, keepdims=True)
    return patches / (np.linalg.norm(patches, axis=1, keepdims=True) + 1e-6)
