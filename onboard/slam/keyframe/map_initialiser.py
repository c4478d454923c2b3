"""Making the first map: at once for an IMU at rest, else when the camera has moved enough."""

import math
from typing import NamedTuple

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import health, inertial, landmarks, patches, poses, two_view
from onboard.slam.inertial import Motion
from onboard.slam.keyframe import gauge_fixing, sliding_window
from onboard.slam.keyframe.bundle import Bundle, BundleFrame
from onboard.slam.keyframe.imu_factor import ImuFactor
from onboard.slam.landmarks import DEFAULT_RHO
from onboard.slam.observations import has_stood_still, no_observations, observations
from onboard.slam.picture import MARGIN_PX, Picture
from onboard.slam.pose_fit import Observations, fit_pose
from onboard.slam.setup import SlamSetup

_CORNERS, _MIN_TRACKS = 200, 35
_STILL_S = 0.5
_MAX_AGE_S = 6.0  # with an IMU, whose history is short
_FRAMES, _KEPT_VIEWS = 6, 40
_RETRY_S = 0.12
_MIN_PARALLAX_PX = 1.5  # that no rotation explains
_MIN_BASELINE_PX, _MAX_NEEDED_BASELINE = 15.0, 0.05  # the second over the scene's distance
_RIVAL_ANGLE_RAD, _RIVAL_COST = 0.3, 1.25
_TARGET_SHARE = 0.01
_GROUND_SIGMA = 5.0  # of an inverse depth: on the ground, the floor is a hand's breadth away
_AT_REST = np.repeat(
    [0.03, gauge_fixing.HELD, gauge_fixing.HELD, 0.01, 0.15, 0.005], [2, 1, 3, 3, 3, 3]
)


class _View(NamedTuple):
    """An image, and where it shows the tracked corners."""

    picture: Picture
    seen: Array


class MapInitialiser:
    """Tracks corners until a first bundle can be made of them."""

    def __init__(self, setup: SlamSetup, first_id: int = 0) -> None:
        self.seen = no_observations()
        self.next_id = first_id
        self.has_scale = False  # from the target
        self._setup = setup
        self._first_id = first_id  # the target's points come first
        self._views: list[_View] = []
        self._marks = landmarks.no_landmarks()
        self._warps = np.zeros((0, 2, 2))
        self._flow_px = np.zeros(2)
        self._tried_s = -math.inf
        self._fastest_rps = 0.0  # since the first view

    def add(self, picture: Picture) -> Bundle | None:
        """The new map, whose last frame is this picture and sees `seen`."""
        imu = self._setup.imu
        if self._views:
            self._follow(picture)
        is_old = imu and self._views and picture.t_s - self._views[0].picture.t_s > _MAX_AGE_S
        if is_old or len(self.seen) < max(min(_MIN_TRACKS, 0.8 * len(self._marks)), 12):
            self._begin(picture)
            return None
        if imu and (bundle := self._at_rest(picture, imu)):
            return bundle
        if picture.t_s - self._tried_s < _RETRY_S or len(self._views) < 3:
            return None
        return self._in_motion(picture)

    def _begin(self, picture: Picture) -> None:
        target = self._setup.target if not self._views else None
        known = target.pixels if target else np.zeros((0, 2))
        pixels = np.vstack([known, picture.corners(self._setup.lens, known, _CORNERS)])
        self._marks = landmarks.cut(picture, pixels, self.next_id)
        self.next_id += len(pixels)
        self._warps = np.tile(np.eye(2), (len(pixels), 1, 1))
        self.seen = observations(self._marks["id"], pixels, 0.5)
        self._views, self._fastest_rps = [_View(picture, self.seen)], 0.0

    def _follow(self, picture: Picture) -> None:
        before = self.seen["pixel"]
        pixels, is_found = picture.flow_from(
            self._views[-1].picture, before, before + self._flow_px
        )
        self._flow_px = (
            np.median((pixels - before)[is_found], axis=0) if is_found.any() else 0 * self._flow_px
        )
        matches = patches.align(picture, self._marks_of(self.seen), pixels, self._warps)
        is_kept = (matches.scores > 0.7) & self._setup.lens.is_inside(matches.pixels, MARGIN_PX)
        self.seen = observations(self.seen["id"], matches.pixels, matches.sigmas_px)[is_kept]
        self._warps = matches.warps[is_kept]
        turn_rad = two_view.turn_rad(
            *map(self._setup.lens.rays, (before[is_kept], self.seen["pixel"]))
        )
        rate_rps = turn_rad / (picture.t_s - self._views[-1].picture.t_s)
        self._fastest_rps = max(self._fastest_rps, rate_rps)
        self._views.append(_View(picture, self.seen))
        if len(self._views) > _KEPT_VIEWS:
            del self._views[2 : _KEPT_VIEWS // 2 : 2]

    def _marks_of(self, seen: Array) -> Array:
        return landmarks.with_ids(self._marks, seen["id"])

    def _at_rest(self, picture: Picture, imu: inertial.ImuHistory) -> Bundle | None:
        earlier = [
            view for view in self._views if view.picture.t_s <= picture.t_s - _STILL_S + 1e-3
        ]
        if not earlier or not has_stood_still(earlier[-1].seen, self.seen):
            return None
        span = imu.between(earlier[-1].picture.t_s, picture.t_s)
        if span is None or not inertial.is_steady(span):
            return None
        lens = self._setup.lens
        T = poses.pose(poses.levelled(-span.accel_mps2.mean(axis=0)), np.zeros(3))
        home = self._setup.T_world_camera @ lens.T_camera_body
        T = gauge_fixing.heading_for(T, home) @ T @ lens.T_body_camera
        motion = Motion(T, bias=np.concatenate([np.zeros(3), span.gyro_rps.mean(axis=0)]))
        marks = landmarks.cut(picture, self.seen["pixel"])
        marks["id"], marks["sigma"], marks["prior_sigma"] = self.seen["id"], *[_GROUND_SIGMA] * 2
        frame = BundleFrame(picture, motion, no_observations())
        return Bundle(
            lens, [frame], gauge_fixing.prior_on(motion, _AT_REST), marks, is_inertial=True
        )

    def _in_motion(self, picture: Picture) -> Bundle | None:
        """Adjust every motion that two views allow over several views, and see if one wins."""
        lens, marks = self._setup.lens, self._marks_of(self.seen)
        first, last = lens.rays(landmarks.host_pixels(marks)), lens.rays(self.seen["pixel"])
        if two_view.rotation_only(first, last)[1] * lens.camera.fx < _MIN_PARALLAX_PX:
            return None
        self._tried_s = picture.t_s
        guesses = two_view.planar_motions(first, last, 1 / lens.camera.fx)
        if essential := two_view.five_point(first, last, 1 / lens.camera.fx):
            guesses.append(essential[0])
        tried = [self._adjusted(T, marks, two_view.inverse_depths(T, first, last)) for T in guesses]
        results = sorted((result for result in tried if result), key=lambda result: result[0])
        if not results or not _is_convincing(results, self._needed_baseline()):
            return None
        return self._finished(results[0][1])

    def _needed_baseline(self) -> float:
        needed = min(_MIN_BASELINE_PX / self._setup.lens.camera.fx, _MAX_NEEDED_BASELINE)
        return needed if self._setup.imu else max(needed, health.false_baseline(self._fastest_rps))

    def _adjusted(self, T_last: Array, marks: Array, rho: Array) -> tuple[float, Bundle] | None:
        typical = float(np.median(rho))
        if not typical > self._needed_baseline() / 2:
            return None
        marks = marks.copy()
        marks["rho"] = np.clip(rho / typical, 0.0, 4.0) * DEFAULT_RHO
        T_last = poses.pose(T_last[:3, :3], T_last[:3, 3] * typical / DEFAULT_RHO)
        frames: list[BundleFrame] = []
        for index in np.unique(np.linspace(0, len(self._views) - 1, _FRAMES).round().astype(int)):
            picture, seen = self._views[index]
            seen = seen[np.isin(seen["id"], marks["id"])] if index else no_observations()
            share = index / (len(self._views) - 1)
            T = poses.pose(poses.exp(share * poses.log(T_last[:3, :3])), share * T_last[:3, 3])
            if len(seen):  # a hand turns far less evenly than it moves
                lens = self._setup.lens
                points = landmarks.points_world(lens, np.eye(4)[None], marks) - T[:3, 3]
                rays = points / np.linalg.norm(points, axis=1)[:, None]
                T[:3, :3] = poses.best_rotation(lens.rays(seen["pixel"]), rays)
            frames.append(BundleFrame(picture, Motion(T), seen))
        bundle = Bundle(
            self._setup.lens, frames, gauge_fixing.prior_on(frames[0].motion, np.ones(6)), marks
        )
        gauge_fixing.fix_pose_and_scale(bundle)
        return bundle.adjust(12).cost, bundle

    def _allow_for_shutter(self, bundle: Bundle) -> None:
        """Each frame's twist comes from the pose of the view next to it."""
        times_s, hosts = [view.picture.t_s for view in self._views], bundle.cameras()
        for frame in bundle.frames:
            T, index = frame.motion.T, times_s.index(frame.picture.t_s)
            other, seen = self._views[abs(index - 1)]
            seen = seen[np.isin(seen["id"], bundle.marks["id"])]
            marks = landmarks.with_ids(bundle.marks, seen["id"])
            near = Observations(hosts, marks, seen["pixel"].copy(), seen["sigma_px"])
            fit = fit_pose(
                self._setup.lens.with_readout(0.0), T, np.ones(6), near, lambda _: poses.STILL
            )
            frame.picture.twist = poses.twist(fit.T, T, frame.picture.t_s - other.t_s)
        first = bundle.frames[0].picture
        bundle.marks["sweep"] = landmarks.sweeps(first, landmarks.host_pixels(bundle.marks))
        bundle.adjust(8)

    def _finished(self, bundle: Bundle) -> Bundle:
        imu, target = self._setup.imu, self._setup.target
        self._allow_for_shutter(bundle)
        sliding_window.release_guesses(bundle.marks)
        sliding_window.drop_outliers(bundle)
        marks = bundle.marks
        scale = float(np.median(marks["rho"])) / DEFAULT_RHO
        on_target = marks["id"] < self._first_id + (len(target.rho) if target else 0)
        if target and on_target.any():
            known = target.rho[marks["id"][on_target] - self._first_id]
            scale, self.has_scale = float(np.median(marks["rho"][on_target] / known)), True
        gauge_fixing.transform(bundle, self._setup.T_world_camera, scale)
        gauge_fixing.fix_pose_and_scale(bundle)
        if target and self.has_scale:
            marks["prior_rho"][on_target] = known
            marks["prior_sigma"][on_target] = _TARGET_SHARE * known
            bundle.prior = gauge_fixing.prior_on(
                bundle.frames[0].motion, np.full(6, gauge_fixing.HELD)
            )
        if imu:
            for before, frame in zip(bundle.frames, bundle.frames[1:], strict=False):
                from_s, to_s = before.picture.t_s, frame.picture.t_s
                frame.imu_factor = ImuFactor(imu.between(from_s, to_s), to_s - from_s)
        self.seen = bundle.frames[-1].seen
        return bundle


def _is_convincing(results: list[tuple[float, Bundle]], needed_baseline: float) -> bool:
    """The best fits, has seen the depths, and no different motion fits nearly as well."""
    cost, best = results[0]
    baseline = best.frames[-1].motion.T[:3, 3]
    reach = float(np.linalg.norm(baseline) * np.median(best.marks["rho"]))
    fits = (best.chi2(best.observations()) < 4.0).mean() > 0.85
    if not (fits and reach > needed_baseline and landmarks.is_mature(best.marks).mean() > 0.6):
        return False
    for rival_cost, rival in results[1:]:
        other = rival.frames[-1].motion.T[:3, 3]
        cosine = baseline @ other / (np.linalg.norm(baseline) * np.linalg.norm(other))
        if cosine < math.cos(_RIVAL_ANGLE_RAD) and rival_cost < _RIVAL_COST * cost:
            return False
    return True
