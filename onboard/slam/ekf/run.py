"""One run of the filter, from a start until the track is lost for good."""

from collections.abc import Callable

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import health, inertial, landmarks, patches, poses
from onboard.slam.ekf.filter import SlamFilter
from onboard.slam.ekf.landmark_manager import IN_VIEW, LandmarkManager
from onboard.slam.ekf.measurement import GOOD_SCORE, Measurement, measure
from onboard.slam.estimate import (
    MATCHED,
    MISSED,
    NEW,
    REJECTED,
    Estimate,
    TrackingState,
    feature_rows,
)
from onboard.slam.inertial import GYRO_BIAS, SIZE, VELOCITY
from onboard.slam.keyframe import gauge_fixing
from onboard.slam.keyframe.odometry import Odometry
from onboard.slam.observations import has_stood_still, no_observations, observations
from onboard.slam.picture import Picture
from onboard.slam.setup import SlamSetup

# For a camera alone: densities of the unknown accelerations, the first in scene depths.
_ACCEL_DENSITY, _TURN_DENSITY = 0.4, 2.0
_START_DEPTH_SHARE = 0.03
_STILL_PERIOD_S, _STILL_SIGMA_MPS = 0.24, 0.01
_LONGEST_STEP_S = 0.1
_MIN_RHO, _MAX_RHO = 0.1, 1.0  # of the guess for a new landmark, where the unit is the metre


class FilterRun:
    """Propagates, matches and updates for each image, from the initialiser's map onward."""

    def __init__(self, setup: SlamSetup, start: Odometry) -> None:
        local, seen, picture = start.local, start.tracker.seen, start.bundle.frames[-1].picture
        T, old = local.motion.T, landmarks.with_ids(local.marks, seen["id"])
        marks = landmarks.rehosted(local.lens, picture, T, local.cameras, old, seen["pixel"])
        marks = marks[picture.spread(seen["pixel"], np.zeros((0, 2)), IN_VIEW)]
        marks["sigma"] = np.maximum(marks["sigma"], _START_DEPTH_SHARE * marks["rho"])
        self._rho = landmarks.typical_rho(setup.lens, T, local.cameras, old, landmarks.DEFAULT_RHO)
        covariance = local.covariance.copy()
        if setup.imu is None:
            covariance[VELOCITY, VELOCITY] = np.eye(3) * (0.3 / self._rho) ** 2
            covariance[GYRO_BIAS, GYRO_BIAS] = np.eye(3) * 0.5**2
        self.state = SlamFilter(local.lens, local.motion, covariance)
        self.manager = LandmarkManager(self.state, start.next_id)
        self.manager.add(picture.t_s, marks)
        if setup.imu and len(start.bundle.frames) > 1:
            self.state.add_scale_covariance(
                *gauge_fixing.scale_covariance(start.bundle, start.bundle.adjust(0).hessian)
            )
        self.seen = no_observations()
        self.seen_slots = np.zeros(0, int)
        self._imu, self._has_imu = setup.imu, False
        self._t_s = self._seen_s = self._compared_s = picture.t_s
        self._compared = no_observations()
        self._rate_camera_rps = np.zeros(3)

    @property
    def is_over(self) -> bool:
        return self._t_s - self._seen_s > (health.RESTART_S if self._has_imu else health.RETRY_S)

    def track(self, picture: Picture) -> Estimate:
        state, dt_s, T_before = self.state, picture.t_s - self._t_s, self.state.motion.T
        if dt_s > health.RESTART_S:
            self._t_s = picture.t_s
            return Estimate(TrackingState.LOST)
        self._has_imu = has_imu = self._propagate(picture.t_s)
        if dt_s > health.RETRY_S and not has_imu:
            return Estimate(TrackingState.LOST)  # one update cannot undo so long a guess
        picture.twist = poses.twist(T_before, state.motion.T, dt_s)
        found, sees = self._update(
            picture, lambda T: picture.twist if has_imu else poses.twist(T_before, T, dt_s)
        )
        self.seen_slots = slots = found.slots[found.is_inlier]
        self.seen = observations(state.marks["id"][slots], found.pixels[found.is_inlier], 1.0)
        if sees:
            self._seen_s = picture.t_s
            T, marks = state.motion.T, state.marks[slots]
            self._rho = landmarks.typical_rho(state.lens, T, state.hosts, marks, self._rho)
        self._rate_camera_rps = picture.twist[:3] * sees
        self._update_if_still()
        estimate = self._estimate(found, sees, has_imu)
        self.manager.update_confidence(picture.t_s, found, sees)
        if sees or self._imu:
            rho = min(max(self._rho, _MIN_RHO), _MAX_RHO) if self._imu else self._rho
            self.manager.replenish(picture, found, rho)
        return estimate

    def _update(
        self, picture: Picture, twist_at: Callable[[Array], Array]
    ) -> tuple[Measurement, bool]:
        """Also whether enough was seen. Without an IMU the prediction is poor, so the landmarks of
        known depth first find the pose. The others are then easy to find, and learn from it."""
        state = self.state

        def take(found: Measurement) -> None:
            if found.is_inlier.any():
                good = found.inliers()
                state.update(good.slots, good.pixels, good.sigmas_px, twist_at)
                picture.twist = twist_at(state.motion.T)

        slots = np.flatnonzero(state.is_used)
        if not self._has_imu:
            first = measure(state, picture, slots[landmarks.is_mature(state.marks)[slots]])
            if first.is_convincing:
                take(first)
                rest = measure(state, picture, np.setdiff1d(slots, first.inliers().slots, True))
                take(rest)
                return first.inliers().then(rest), True
        found = measure(state, picture, slots)
        if found.is_convincing:
            take(found)
        return found, found.is_convincing

    def _propagate(self, t_s: float) -> bool:
        """Whether the IMU was there all the way."""
        has_imu, steps = self._imu is not None, 1 + int((t_s - self._t_s) / _LONGEST_STEP_S)
        for to_s in np.linspace(self._t_s, t_s, steps + 1)[1:].tolist():
            if self._imu is None:
                self.state.propagate_constant_velocity(
                    to_s - self._t_s, _ACCEL_DENSITY / self._rho, _TURN_DENSITY
                )
            elif span := self._imu.between(self._t_s, to_s):
                self.state.propagate(span)
            else:
                self.state.propagate_across_gap(to_s - self._t_s, self._rate_camera_rps)
                has_imu = False
            self._t_s = to_s
        return has_imu

    def _update_if_still(self) -> None:
        """At rest there is no parallax, so images alone would let the speed drift."""
        if self._imu and self._t_s - self._compared_s > _STILL_PERIOD_S:
            is_still = has_stood_still(self._compared, self.seen)
            if is_still and inertial.is_steady(self._imu.between(self._compared_s, self._t_s)):
                self.state.zero_velocity_update(_STILL_SIGMA_MPS)
            self._compared, self._compared_s = self.seen, self._t_s

    def _estimate(self, found: Measurement, sees: bool, has_imu: bool) -> Estimate:
        motion, matched = self.state.motion, int(found.is_inlier.sum()) * sees
        is_mature = landmarks.is_mature(self.state.marks[found.slots])
        features = _features(found, is_mature)
        sigma, sigma_rad, sigma_mps = health.sigmas(motion, self.state.P[:SIZE, :SIZE])
        mature = int((is_mature & found.is_inlier).sum())
        state = health.visual_state(matched, mature, float(np.linalg.norm(self._rate_camera_rps)))
        if self._imu:
            blind_s = self._t_s - self._seen_s
            state = health.inertial_state(matched, mature, blind_s, has_imu, sigma_mps)
        if state == TrackingState.LOST:
            return Estimate(state, features=features)
        return Estimate(state, motion.T, sigma, sigma_rad, features)


def _features(found: Measurement, is_mature: Array) -> Array:
    failures = np.where(found.scores > GOOD_SCORE, REJECTED, MISSED)
    fates = np.where(found.is_inlier, np.where(is_mature, MATCHED, NEW), failures)
    return feature_rows(found.expected, fates, patches.ellipses(found.covariances))
