"""Follows the local map's landmarks from image to image, and fits the camera's pose to them."""

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import landmarks, patches, poses
from onboard.slam.estimate import MATCHED, NEW, REJECTED, feature_rows
from onboard.slam.keyframe.sliding_window import LocalMap
from onboard.slam.lens import Lens
from onboard.slam.observations import observations
from onboard.slam.picture import MARGIN_PX, Picture
from onboard.slam.pose_fit import Observations, PoseFit, fit_pose

FEATURES = 150

_MIN_SCORE, _MIN_SCORE_ANEW = 0.75, 0.85
_FLOW_SIGMA_PX = 1.5  # of a track that its patch does not confirm, as in blur
_FEW = 25


class Tracker:
    """The front end: feature tracks, and the pose that fits them."""

    def __init__(self, lens: Lens, picture: Picture, seen: Array) -> None:
        self.seen = seen
        self.mature = len(seen)
        self.features = feature_rows(seen["pixel"], MATCHED)
        self._lens = lens
        self._picture = picture

    @property
    def confirmed(self) -> Array:
        return self.seen[self.seen["sigma_px"] < _FLOW_SIGMA_PX]

    def track(
        self, picture: Picture, local: LocalMap, T_last: Array, guess: Array, guess_sigmas: Array
    ) -> PoseFit:
        dt_s = picture.t_s - self._picture.t_s
        picture.twist = self._picture.twist
        self._follow(picture, local, T_last, guess)
        self._picture = picture
        if len(self.seen) < _FEW:
            self.look_again(local, guess, self._lens.camera.fx * max(guess_sigmas[0], 0.01))
        marks, pixels = self._marks(local), self.seen["pixel"].copy()
        seen = Observations(local.cameras, marks, pixels, self.seen["sigma_px"])
        fit = fit_pose(
            local.lens, guess, guess_sigmas, seen, lambda T: poses.twist(T_last, T, dt_s)
        )
        picture.twist = poses.twist(T_last, fit.T, dt_s)
        is_mature = landmarks.is_mature(marks)
        fates = np.where(fit.is_inlier, np.where(is_mature, MATCHED, NEW), REJECTED)
        self.features = feature_rows(pixels, fates)
        self.seen, self.mature = self.seen[fit.is_inlier], int((fates == MATCHED).sum())
        return fit

    def look_again(self, local: LocalMap, T: Array, sigma_px: float) -> None:
        """Search for the mapped landmarks that should be in view, but are not being followed."""
        marks = local.marks[landmarks.is_mature(local.marks)]
        marks = marks[~np.isin(marks["id"], self.seen["id"])]
        pixels, warps = landmarks.predict(local.lens, T, local.cameras, marks, self._picture.twist)
        in_view = self._lens.is_inside(pixels, MARGIN_PX + 2) & landmarks.is_recognisable(warps)
        which = np.flatnonzero(in_view)
        which = which[self._picture.spread(pixels[which], self.seen["pixel"], FEATURES + 30)]
        covariances = np.tile(np.eye(2) * sigma_px**2, (len(which), 1, 1))
        found = patches.search(
            self._picture, marks[which], pixels[which], warps[which], covariances
        )
        anew = observations(marks["id"][which], found.pixels, found.sigmas_px)
        self.seen = np.concatenate([self.seen, anew[found.scores > _MIN_SCORE_ANEW]])

    def free_corners(self) -> Array:
        """They take the place of tracks that have lost their patches, if others can bear that."""
        kept = self.confirmed if len(self.confirmed) > 2 * _FEW else self.seen
        return self._picture.corners(self._lens, kept["pixel"], FEATURES)

    def add(self, marks: Array) -> None:
        kept = self.confirmed if len(self.confirmed) > 2 * _FEW else self.seen
        self.seen = np.concatenate(
            [kept, observations(marks["id"], landmarks.host_pixels(marks), 0.5)]
        )

    def take_map(self, local: LocalMap) -> None:
        ids = self.seen["id"]
        self.seen = self.seen[np.isin(ids, local.marks["id"]) & ~np.isin(ids, local.rejected)]

    def _marks(self, local: LocalMap) -> Array:
        return landmarks.with_ids(local.marks, self.seen["id"])

    def _follow(self, picture: Picture, local: LocalMap, T_last: Array, guess: Array) -> None:
        """Optic flow gets near; the host's patch then takes out the drift that flow gathers."""
        marks, before = self._marks(local), self.seen["pixel"]
        expected, warps = landmarks.predict(self._lens, guess, local.cameras, marks)
        moves = np.nan_to_num(
            expected - landmarks.predict(self._lens, T_last, local.cameras, marks)[0]
        )
        flowed, has_flowed = picture.flow_from(self._picture, before, before + moves)
        starts = np.where(has_flowed[:, None], flowed, before + moves)
        matches = patches.align(picture, marks, starts, warps)
        is_confirmed = (matches.scores > _MIN_SCORE) & landmarks.is_recognisable(warps)
        pixels = np.where(is_confirmed[:, None], matches.pixels, flowed)
        sigmas_px = np.where(is_confirmed, matches.sigmas_px, _FLOW_SIGMA_PX)
        is_kept = (is_confirmed | has_flowed) & self._lens.is_inside(pixels, MARGIN_PX)
        self.seen = observations(marks["id"], pixels, sigmas_px)[is_kept]
