"""An image made ready for tracking, its corners, and their flow into the next."""

import math

import cv2
import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam.lens import Lens
from onboard.slam.poses import STILL

MARGIN_PX = 9

_MIN_CORNER_STRENGTH = 1.2e-4  # well above that of a dark image's noise
_FLOW = {"winSize": (13, 13), "maxLevel": 3, "criteria": (3, 12, 0.03)}
_ROUND_TRIP_PX = 1.5
_MAX_FLOW_ERROR = 15.0  # mean grey levels. In mere noise, flow would confirm any guess


class Picture:
    """An image as SLAM uses it, with its time and the camera's twist."""

    def __init__(self, t_s: float, grey: Array) -> None:
        self.t_s = t_s
        self.twist = STILL  # the camera's while it was taken, once the estimator knows it
        self.full = cv2.GaussianBlur(grey, (3, 3), 0.7)
        self.half = cv2.pyrDown(grey)

    def corners(self, lens: Lens, taken: Array, total: int) -> Array:
        """Shi-Tomasi corners, strongest first, spread so that with `taken` they make `total`."""
        strength = cv2.cornerMinEigenVal(self.half, 3)
        peaks = np.flatnonzero(
            (strength == cv2.dilate(strength, None)) & (strength > _MIN_CORNER_STRENGTH)
        )
        peaks = peaks[np.argsort(-strength.ravel()[peaks])]
        found = 2.0 * np.column_stack(np.divmod(peaks, strength.shape[1])[::-1])
        found = found[lens.is_inside(found, MARGIN_PX + 3)]
        found = found[np.isfinite(lens.rays(found)[:, 0])]
        return found[self.spread(found, taken, total)]

    def spread(self, candidates: Array, taken: Array, total: int) -> list[int]:
        """The first candidates that keep their distance from `taken` and from each other."""
        radius = round(0.6 * math.sqrt(self.half.size / total))
        is_near = np.zeros_like(self.half)
        for centre in (taken / 2).astype(int).tolist():
            cv2.circle(is_near, centre, radius, 1, -1)
        chosen: list[int] = []
        cells = (candidates / 2).astype(int)
        free = np.flatnonzero(is_near[cells[:, 1], cells[:, 0]] == 0)
        for i, (x, y) in zip(free.tolist(), cells[free].tolist(), strict=True):
            if len(chosen) + len(taken) >= total:
                break
            if not is_near[y, x]:
                chosen.append(i)
                cv2.circle(is_near, (x, y), radius, 1, -1)
        return chosen

    def flow_from(self, before: "Picture", pixels: Array, guesses: Array) -> tuple[Array, Array]:
        """Pyramidal Lucas-Kanade: the new pixels, and which lead back to the old ones."""
        if not len(pixels):
            return pixels, np.zeros(0, bool)
        gain = (cv2.mean(self.half)[0] + 1) / (cv2.mean(before.half)[0] + 1)  # the exposure's
        old = cv2.convertScaleAbs(before.half, alpha=gain)
        start, guess = (pixels / 2).astype(np.float32), (guesses / 2).astype(np.float32)
        options = {"flags": cv2.OPTFLOW_USE_INITIAL_FLOW, **_FLOW}
        end, found, errors = cv2.calcOpticalFlowPyrLK(old, self.half, start, guess, **options)
        options["maxLevel"] = 0
        back, returned, _ = cv2.calcOpticalFlowPyrLK(self.half, old, end, start.copy(), **options)
        is_near = np.abs(back - start).reshape(-1, 2).max(axis=1) < _ROUND_TRIP_PX / 2
        is_found = (found & returned & (errors < _MAX_FLOW_ERROR)).ravel().astype(bool)
        return 2.0 * end.reshape(-1, 2).astype(np.float64), is_found & is_near
