"""Initialisation and relocalisation: at the start, and after the track is lost."""

from dataclasses import replace

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import landmarks, poses
from onboard.slam.estimate import NEW, Estimate, TrackingState, feature_rows
from onboard.slam.inertial import Motion
from onboard.slam.keyframe import gauge_fixing
from onboard.slam.keyframe.bundle import Bundle, BundleFrame
from onboard.slam.keyframe.map_initialiser import MapInitialiser
from onboard.slam.keyframe.odometry import Odometry
from onboard.slam.observations import no_observations, observations
from onboard.slam.picture import Picture
from onboard.slam.places import ORIGIN, MapPlace, Recogniser, Recognition
from onboard.slam.setup import SlamSetup

RESTART_SIGMA_M = 1.0  # what a start after a loss adds to the uncertainty of the position

_FOUND_SHARE = 0.03  # σ of a depth that was taken over from a place


class Initialiser:
    """Gives an estimator its first map, new or at a place that it recognises.

    A camera alone cannot tell how far it went while lost, so it waits for a place it knows.
    """

    def __init__(self, setup: SlamSetup, next_id: int = 0, may_start_anew: bool = True) -> None:
        self.found: Recognition | None = None  # if that is how it got under way
        self.map_initialiser = MapInitialiser(setup, next_id)
        self.features = np.zeros((0, 6))
        self._setup = setup
        self._may_start_anew = may_start_anew
        self._recogniser = Recogniser()
        self._trial: Odometry | None = None

    def estimate(self, has_tracked: bool, resets: int) -> Estimate:
        state = TrackingState.LOST if has_tracked else TrackingState.STARTING
        return Estimate(state, features=self.features, resets=resets)

    def add(self, picture: Picture, places: list[MapPlace]) -> Odometry | None:
        """The newest frame of what it returns is this picture."""
        setup = self._setup
        if setup.imu is None:
            self.found = self._recogniser.find(setup.lens, picture, places, setup.T_world_camera)
            if self.found:
                return self._resume(picture, self.found)
        if self._trial:
            self.features = self._trial.track(picture).features
            if self._trial.is_over:
                self.map_initialiser = MapInitialiser(
                    replace(setup, target=None), self._trial.next_id
                )
                self._trial = None
        elif self._may_start_anew:
            if bundle := self.map_initialiser.add(picture):
                self._trial = Odometry(
                    setup, bundle, self.map_initialiser.seen, self.map_initialiser.next_id
                )
            self.features = feature_rows(self.map_initialiser.seen["pixel"], NEW)
        if not (self._trial and self._trial.is_ready):
            return None
        return self._placed(self._trial, picture, places) if setup.imu else self._trial

    def _placed(self, start: Odometry, picture: Picture, places: list[MapPlace]) -> Odometry:
        """Moved to where the map says that it is, if it knows this view."""
        self.found = self._recogniser.find(start.local.lens, picture, places, start.local.motion.T)
        if self.found is None:
            return start
        T = poses.without_scale(self.found.place.S_map @ self.found.fit.T)
        gauge_fixing.move(start.bundle, gauge_fixing.heading_for(start.local.motion.T, T))
        return Odometry(self._setup, start.bundle, start.tracker.seen, start.next_id)

    def _resume(self, picture: Picture, found: Recognition) -> Odometry:
        lens, S, first_id = self._setup.lens, found.place.S_map, self.map_initialiser.next_id
        marks = landmarks.rehosted(lens, picture, found.fit.T, ORIGIN, found.marks, found.pixels)
        marks["id"] = first_id + np.arange(len(marks))
        marks["prior_sigma"] = np.maximum(marks["sigma"], _FOUND_SHARE * marks["rho"])
        frame = BundleFrame(picture, Motion(found.fit.T), no_observations())
        held: Array = np.full(6, gauge_fixing.HELD)
        bundle = Bundle(lens, [frame], gauge_fixing.prior_on(frame.motion, held), marks)
        gauge_fixing.transform(bundle, poses.without_scale(S), poses.scale_of(S))
        bundle.prior = gauge_fixing.prior_on(frame.motion, held)
        seen = observations(marks["id"], found.pixels, 0.5)
        return Odometry(self._setup, bundle, seen, first_id + len(marks))
