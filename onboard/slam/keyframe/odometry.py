"""Tracking and local mapping, from one start until the track is lost for good."""

import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import health, inertial, landmarks, poses
from onboard.slam.estimate import Estimate, TrackingState
from onboard.slam.keyframe import inertial_initialiser, sliding_window
from onboard.slam.keyframe.bundle import Bundle, BundleFrame
from onboard.slam.keyframe.imu_factor import ImuFactor
from onboard.slam.keyframe.sliding_window import LocalMap
from onboard.slam.keyframe.tracker import FEATURES, Tracker
from onboard.slam.observations import has_stood_still
from onboard.slam.picture import Picture
from onboard.slam.setup import SlamSetup

# The mapper's result is taken up after this many images, not when it happens to be ready, so a
# replay is repeatable on any machine.
_MAPPING_IMAGES = 2
_MAPPING_PERIOD_S = 0.24
_MAX_KEY_PERIOD_S = 1.5  # with an IMU, whose integral grows worse with time
_KEY_BASELINE, _KEY_TURN_RAD = 0.08, 0.3
_MIN_NEW_CORNERS = 15
_GUESS_WIDTH = 6.0  # a new landmark may be much nearer than the others
_GRAVITY_PATIENCE_S = 20.0


class Odometry:
    """Sliding-window odometry: a tracker for each image, and a mapper for keyframes."""

    def __init__(self, setup: SlamSetup, bundle: Bundle, seen: Array, next_id: int) -> None:
        picture = bundle.frames[-1].picture
        self.bundle = bundle  # the mapper's, while `is_mapping`
        self.next_id = next_id
        self.local = sliding_window.publish(bundle, bundle.adjust(0))
        self.tracker = Tracker(setup.lens, picture, seen)
        self.tracker.take_map(self.local)
        self._setup = setup
        self.executor: Executor | None = None  # without one, it maps between images
        self.on_keyframe: Callable[[Bundle], object] = lambda _: None  # called by the mapper
        self.report: Any = None  # its last result, as of the map that the tracker has
        self._job: Future[tuple[LocalMap, object]] | None = None
        self._job_images = 0
        self._began_s = self._seen_s = self._mapped_s = self._keyed_s = self._now_s = picture.t_s
        self._mapped_seen, self._T_mapped = seen, self.local.motion.T
        self._trail = [(frame.picture.t_s, frame.motion.T) for frame in bundle.frames[-2:]]
        self._rho, self._has_imu = landmarks.DEFAULT_RHO, False
        self._adopt(self.local)

    @property
    def is_mapping(self) -> bool:
        return self._job is not None

    @property
    def is_ready(self) -> bool:
        """With an IMU, not until scale and gravity are known."""
        return self.bundle.is_inertial or self._setup.imu is None

    @property
    def is_over(self) -> bool:
        blind_s = self._now_s - self._seen_s
        is_stuck = not self.is_ready and self._now_s - self._began_s > _GRAVITY_PATIENCE_S
        return is_stuck or blind_s > (health.RESTART_S if self._has_imu else health.RETRY_S)

    def track(self, picture: Picture) -> Estimate:
        self._job_images += 1
        if self._job_images >= _MAPPING_IMAGES:
            self.finish_mapping()
        t_s, dt_s, self._now_s = picture.t_s, picture.t_s - self._now_s, picture.t_s
        guess, guess_sigmas, self._has_imu = self._predict(t_s)
        if dt_s > health.RETRY_S and not self._has_imu:
            return Estimate(
                TrackingState.LOST
            )  # near so long a guess, a few tracks would fit by chance
        fit = self.tracker.track(picture, self.local, self._trail[-1][1], guess, guess_sigmas)
        matched, tried = len(self.tracker.seen), len(fit.is_inlier)
        sees = matched >= max(health.MIN_FEATURES, 0.4 * tried)
        if sees:
            self._seen_s = t_s
        elif not self.bundle.is_inertial:
            self.tracker.seen = self.tracker.seen[:0]
            return Estimate(TrackingState.LOST if self.is_ready else TrackingState.STARTING)
        self._trail = [self._trail[-1], (t_s, fit.T if sees else guess)]
        if not self.is_mapping and (sees or self._has_imu):
            self._consider_mapping(picture)
        if not self.is_ready:
            return Estimate(TrackingState.STARTING, features=self.tracker.features)
        return self._estimate(matched, np.linalg.inv(fit.information).diagonal())

    def finish_mapping(self) -> None:
        if self._job:
            job, self._job = self._job, None
            local, self.report = job.result()
            correction = local.motion.T @ poses.inverse(self._T_mapped)
            self._trail = [(t_s, correction @ T) for t_s, T in self._trail]
            self._adopt(local)

    def _estimate(self, matched: int, variances: Array) -> Estimate:
        sigma, sigma_rad, sigma_mps = health.sigmas(self.local.motion, self.local.covariance)
        state = health.visual_state(matched, self.tracker.mature, self._turn_rps())
        if self.bundle.is_inertial:
            blind_s, mature = self._now_s - self._seen_s, self.tracker.mature
            sure = min(matched, 2 * len(self.tracker.confirmed))
            state = health.inertial_state(sure, mature, blind_s, self._has_imu, sigma_mps)
        if state == TrackingState.LOST:
            return Estimate(state, features=self.tracker.features)
        sigma = math.sqrt(sigma**2 + variances[3:].sum())
        sigma_rad = math.sqrt(sigma_rad**2 + variances[2])
        return Estimate(state, self._trail[-1][1], sigma, sigma_rad, self.tracker.features)

    def _turn_rps(self) -> float:
        (before_s, before), (last_s, last) = self._trail[0], self._trail[-1]
        return poses.angle_between(before, last) / max(last_s - before_s, 1e-3)

    def _predict(self, t_s: float) -> tuple[Array, Array, bool]:
        """The pose, how far off it may be, and whether the IMU gave it."""
        imu, local = self._setup.imu, self.local
        if imu and self.bundle.is_inertial and (span := imu.between(local.t_s, t_s)):
            motion = inertial.propagate(local.motion, span, self._setup.lens.T_camera_body)
            dt_s, sigma_mps = t_s - local.t_s, health.sigmas(local.motion, local.covariance)[2]
            sigmas = (0.002 + 0.005 * dt_s, 0.003 + (sigma_mps + 0.02) * dt_s)
            return motion.T, np.repeat(sigmas, 3), True
        (before_s, before), (last_s, last) = self._trail[0], self._trail[-1]
        share = min((t_s - last_s) / max(last_s - before_s, 1e-3), 3.0)
        reach = min(0.01 + 0.5 * (t_s - last_s), 0.1)
        sigmas = (reach, 0.5 * reach / self._rho)
        return poses.extrapolated(before, last, share), np.repeat(sigmas, 3), False

    def _consider_mapping(self, picture: Picture) -> None:
        t_s, T, tracker = picture.t_s, self._trail[-1][1], self.tracker
        is_due = t_s - self._mapped_s >= _MAPPING_PERIOD_S
        had = min(len(self._mapped_seen), FEATURES)
        is_thinning = len(tracker.seen) < 0.7 * had or tracker.mature < 0.3 * had
        is_new = self._is_new_view(T)
        if not (
            is_due
            or (is_thinning and t_s - self._mapped_s > 0.09)
            or (is_new and not self._setup.imu)
        ):
            return
        tracker.look_again(self.local, T, 1.0)
        is_key = is_new or not self.is_ready
        is_key |= self.bundle.is_inertial and t_s - self._keyed_s > _MAX_KEY_PERIOD_S
        corners = np.zeros((0, 2))
        if is_key or len(tracker.confirmed) < 0.6 * FEATURES:
            corners = tracker.free_corners()
            is_key |= len(corners) >= max(_MIN_NEW_CORNERS, len(tracker.seen) / 3)
        frame = self._frame(picture, T, is_key)
        new_marks = self._new_marks(picture, T, corners) if is_key else landmarks.no_landmarks()
        self._mapped_s, self._mapped_seen = t_s, tracker.seen
        self._keyed_s = t_s if is_key else self._keyed_s
        self._start_mapping(frame, new_marks)

    def _is_new_view(self, T: Array) -> bool:
        keys = self.local.cameras[self.local.is_key]
        keys = keys[-1:] if self._setup.imu else keys
        is_far = np.linalg.norm(keys[:, :3, 3] - T[:3, 3], axis=1) * self._rho > _KEY_BASELINE
        return bool((is_far | (keys[:, :3, 2] @ T[:3, 2] < math.cos(_KEY_TURN_RAD))).all())

    def _frame(self, picture: Picture, T: Array, is_key: bool) -> BundleFrame:
        motion, factor, seen = self.local.motion, None, self.tracker.seen
        if imu := self._setup.imu:
            span = imu.between(self._mapped_s, picture.t_s)
            is_still = has_stood_still(self._mapped_seen, seen) and inertial.is_steady(span)
            factor = ImuFactor(span, picture.t_s - self._mapped_s, is_still)
            if span and self.bundle.is_inertial:
                motion = inertial.propagate(motion, span, self._setup.lens.T_camera_body)
        return BundleFrame(
            picture, inertial.Motion(T, motion.velocity, motion.bias), seen, factor, is_key
        )

    def _new_marks(self, picture: Picture, T: Array, corners: Array) -> Array:
        """The tracker follows them at once, as hosted by this pose."""
        marks, local = landmarks.cut(picture, corners, self.next_id, self._rho), self.local
        marks["host"] = len(local.cameras)
        marks["sigma"] = marks["prior_sigma"] = _GUESS_WIDTH * self._rho
        self.next_id += len(marks)
        self.tracker.add(marks)
        self.local = local._replace(
            cameras=np.concatenate([local.cameras, T[None]]),
            is_key=np.append(local.is_key, True),
            marks=landmarks.joined(local.marks, marks),
        )
        return marks

    def _start_mapping(self, frame: BundleFrame, new_marks: Array) -> None:
        self._T_mapped, self._job_images = frame.motion.T, 0
        if self.executor and self.is_ready:
            self._job = self.executor.submit(self._map, frame, new_marks)
            return
        self._job = Future()
        self._job.set_result(self._map(frame, new_marks))
        if not self.is_ready:
            self.finish_mapping()
            waited_s = self._now_s - self._began_s
            if bundle := inertial_initialiser.initialise(
                self.bundle, self._setup.T_world_camera, waited_s
            ):
                self.bundle = bundle
                self._trail = [(f.picture.t_s, f.motion.T) for f in bundle.frames[-2:]]
                self._adopt(sliding_window.publish(bundle, bundle.adjust(0)))

    def _map(self, frame: BundleFrame, new_marks: Array) -> tuple[LocalMap, object]:
        local = sliding_window.publish(
            self.bundle, sliding_window.extend(self.bundle, frame, new_marks)
        )
        return local, self.on_keyframe(self.bundle) if frame.is_key else self.report

    def _adopt(self, local: LocalMap) -> None:
        self.local = local
        self.tracker.take_map(local)
        followed = local.marks[np.isin(local.marks["id"], self.tracker.seen["id"])]
        self._rho = landmarks.typical_rho(
            self._setup.lens, local.motion.T, local.cameras, followed, self._rho
        )
