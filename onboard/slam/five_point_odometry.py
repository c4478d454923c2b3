"""Visual odometry by the five-point method (Agarwal, 2.2): the baseline, without a map.

Each pose comes from the essential matrix between the image and the last key image. The length of
that step is chosen so that corners which were seen before keep their depths.
"""

import math

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import health, poses, two_view
from onboard.slam.estimate import (
    EMPTY_MAP,
    MATCHED,
    NEW,
    Estimate,
    MapView,
    TrackingState,
    feature_rows,
)
from onboard.slam.landmarks import DEFAULT_RHO
from onboard.slam.picture import MARGIN_PX, Picture
from onboard.slam.setup import SlamSetup

_CORNERS, _MIN_TRACKS, _MIN_DEPTHS = 200, 20, 10
_MIN_PARALLAX_PX = 0.7
_KEY_BASELINE = 0.08  # over the scene's distance
_DRIFT_SHARE, _DRIFT_RAD = 0.1, 0.005  # assumed for each key step, since nothing is estimated


class FivePointOdometry:
    """The `visual-odometry` estimator."""

    is_metric = False

    def __init__(self, setup: SlamSetup) -> None:
        self._lens = setup.lens
        self._T = self._T_key = setup.T_world_camera
        self._picture: Picture | None = None
        self._pixels, self._key_rays, self._key_rho = (
            np.zeros((0, 2)),
            np.zeros((0, 3)),
            np.zeros(0),
        )
        self._flow_px = np.zeros(2)
        self._typical_rho = DEFAULT_RHO
        self._turn_rps = self._fastest_rps = 0.0  # now, and since the key image
        self._variances = np.zeros(2)  # of position and yaw
        self._at_key = self._losses = 0
        self._has_moved = self._has_sound_depths = self._is_lost = False

    def map_view(self) -> MapView:
        return EMPTY_MAP

    def track(self, picture: Picture) -> Estimate:
        self._follow(picture)
        if len(self._pixels) < _MIN_TRACKS:
            if self._has_moved and not self._is_lost:
                self._is_lost, self._losses = True, self._losses + 1
                self._variances += ((0.5 / self._typical_rho) ** 2, 0.5**2)
            self._make_key(picture, np.full(len(self._pixels), np.nan))
            return self._estimate(TrackingState.LOST)
        rays, focal = self._lens.rays(self._pixels), self._lens.camera.fx
        R, parallax_rad = two_view.rotation_only(self._key_rays, rays)
        has_parallax = parallax_rad * focal > _MIN_PARALLAX_PX
        motion = two_view.five_point(self._key_rays, rays, 1 / focal) if has_parallax else None
        depths = int(np.isfinite(self._key_rho).sum()) * self._has_sound_depths
        state = health.visual_state(len(rays), depths, self._turn_rps)
        if not (motion and self._move(picture, rays, *motion)):
            self._turn(picture, rays, R)
        self._is_lost = False
        return self._estimate(state)

    def _follow(self, picture: Picture) -> None:
        before, self._picture, old = self._picture, picture, self._pixels
        if before:
            self._pixels, is_found = picture.flow_from(before, old, old + self._flow_px)
            moves = (self._pixels - old)[is_found]
            self._flow_px = np.median(moves, axis=0) if len(moves) else np.zeros(2)
            is_kept = is_found & self._lens.is_inside(self._pixels, MARGIN_PX)
            self._keep(is_kept)
            turn_rad = two_view.turn_rad(*map(self._lens.rays, (old[is_kept], self._pixels)))
            self._turn_rps = turn_rad / (picture.t_s - before.t_s)
            self._fastest_rps = max(self._fastest_rps, self._turn_rps)

    def _keep(self, is_kept: Array) -> None:
        self._pixels = self._pixels[is_kept]
        self._key_rays, self._key_rho = self._key_rays[is_kept], self._key_rho[is_kept]

    def _move(self, picture: Picture, rays: Array, T_unit: Array, is_inlier: Array) -> bool:
        """Unless few corners bear the step out, or it is a first one that turning could feign."""
        rho = two_view.inverse_depths(T_unit, self._key_rays, rays)
        is_good = is_inlier & (rho > 0)
        if is_good.sum() < max(_MIN_TRACKS, 0.5 * len(rays)):
            return False
        reach, is_known = float(np.median(rho[is_good])), is_good & np.isfinite(self._key_rho)
        has_scale = is_known.sum() >= _MIN_DEPTHS
        is_doubtful = reach < health.false_baseline(self._fastest_rps)
        if is_doubtful and not has_scale:
            return False
        length = reach / self._typical_rho
        if has_scale:
            length = float(np.median(rho[is_known] / self._key_rho[is_known]))
        step = poses.pose(T_unit[:3, :3], length * T_unit[:3, 3])
        self._T = self._T_key @ step
        self._has_moved |= reach > _KEY_BASELINE / 2
        if reach > _KEY_BASELINE or len(rays) < 0.6 * self._at_key:
            back = two_view.inverse_depths(poses.inverse(step), rays, self._key_rays)
            self._typical_rho = reach / length
            share = _DRIFT_SHARE if has_scale and not is_doubtful else 1.0
            self._variances += ((share * length) ** 2, _DRIFT_RAD**2)
            self._has_sound_depths = not is_doubtful
            self._make_key(picture, np.where(is_good & (back > 0), back, np.nan))
        return True

    def _turn(self, picture: Picture, rays: Array, R: Array) -> None:
        """Too little parallax for an essential matrix: only the known depths can show a step."""
        step, is_known = poses.pose(R, np.zeros(3)), np.isfinite(self._key_rho)
        if is_known.sum() >= _MIN_DEPTHS:
            step = _resect(R, self._key_rays[is_known], self._key_rho[is_known], rays[is_known])
        self._T = self._T_key @ step
        if len(rays) < 0.6 * self._at_key:
            self._variances += ((0.02 / self._typical_rho) ** 2, _DRIFT_RAD**2)
            offsets = self._key_rays - self._key_rho[:, None] * step[:3, 3]
            self._make_key(picture, self._key_rho / np.linalg.norm(offsets, axis=1))

    def _make_key(self, picture: Picture, rho: Array) -> None:
        corners = picture.corners(self._lens, self._pixels, _CORNERS)
        self._pixels = np.vstack([self._pixels, corners])
        self._key_rho = np.concatenate([rho, np.full(len(corners), np.nan)])
        self._T_key, self._key_rays = poses.orthonormalised(self._T), self._lens.rays(self._pixels)
        self._at_key, self._fastest_rps = len(self._pixels), self._turn_rps

    def _estimate(self, state: TrackingState) -> Estimate:
        features = feature_rows(self._pixels, np.where(np.isfinite(self._key_rho), MATCHED, NEW))
        if not self._has_moved or state == TrackingState.LOST:
            state = TrackingState.LOST if self._has_moved else TrackingState.STARTING
            return Estimate(state, features=features, resets=self._losses)
        sigma, sigma_rad = map(
            math.sqrt, self._variances + (0.01 / self._typical_rho) ** 2 * np.eye(2)[0]
        )
        return Estimate(state, self._T, sigma, sigma_rad + _DRIFT_RAD, features, self._losses)


def _resect(R: Array, key_rays: Array, key_rho: Array, rays: Array) -> Array:
    """A small step from the rotation `R`, by linear least squares that outliers count little in."""
    turned = rays @ R.T
    by_turn = np.cross(np.eye(3), turned[:, None]).swapaxes(1, 2)
    by_shift = (np.eye(3) - key_rays[:, :, None] * key_rays[:, None]) * key_rho[:, None, None]
    A, b = np.concatenate([by_turn, by_shift], axis=2), key_rays - turned
    weights = np.ones(len(b))
    for _ in range(3):
        x = np.linalg.lstsq(
            (A * weights[:, None, None]).reshape(-1, 6), (b * weights[:, None]).ravel()
        )[0]
        errors = np.linalg.norm(A @ x - b, axis=1)
        weights = 1 / np.hypot(1, errors / (np.median(errors) + 1e-9))
    return poses.pose(poses.exp(x[:3]) @ R, x[3:])
