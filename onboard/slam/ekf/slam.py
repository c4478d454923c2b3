"""EKF SLAM: runs of the filter, and a record of the landmarks that have passed through it."""

from collections import deque
from dataclasses import replace

import numpy as np

from onboard.slam import landmarks, places
from onboard.slam.ekf.run import Run
from onboard.slam.estimate import Estimate, MapView, State
from onboard.slam.health import YOUNG_IMAGES
from onboard.slam.launcher import RESTART_SIGMA_M, Launcher
from onboard.slam.picture import Picture
from onboard.slam.places import Place
from onboard.slam.setup import Setup

_MAX_PLACES = 200
_PLACE_PERIOD_S = 0.3


class EkfSlam:
    def __init__(self, setup: Setup) -> None:
        self.is_metric = setup.imu is not None
        self._setup = setup
        self._launcher = Launcher(setup)
        self._run: Run | None = None
        self._T_last = setup.T_world_camera
        self._starts = self._places_made = self._images = 0
        self._sigma_before = self._sigma_last = 0.0
        self._places: deque[Place] = deque(maxlen=_MAX_PLACES)
        self._placed_s = -np.inf

    def track(self, picture: Picture) -> Estimate:
        run = self._run
        if run is None:
            has_tracked = self._starts > 0
            if start := self._launcher.add(picture, list(self._places)):
                self._run, self._starts = Run(self._setup, start), self._starts + 1
                self.is_metric |= self._launcher.starter.has_scale
            return self._launcher.estimate(has_tracked, self._starts)
        try:
            estimate = run.track(picture)
        except np.linalg.LinAlgError:  # the covariance has broken down
            estimate = Estimate(State.LOST)
            self._relaunch(run)
        if estimate.T_world_camera is not None:
            self._T_last, self._images = estimate.T_world_camera, self._images + 1
            self._sigma_last = estimate.position_sigma + self._sigma_before
            estimate = replace(estimate, position_sigma=self._sigma_last)
        if estimate.state == State.TRACKING and picture.t_s - self._placed_s > _PLACE_PERIOD_S:
            self._note_place(run, picture)
        if run.is_over:
            self._relaunch(run)
        return replace(estimate, resets=self._starts)

    def map_view(self) -> MapView:
        """What has left the filter stays where it was last; what is in it shows its doubt."""
        numbers = range(self._places_made - len(self._places), self._places_made)
        view = places.view_of(list(self._places), list(numbers))
        if self._run is None:
            return view
        state = self._run.state
        marks = state.marks[state.is_used & (state.marks["sigma"] < 0.5 * state.marks["rho"])]
        is_past = ~np.isin(view.ids, marks["id"])
        return view._replace(
            ids=np.concatenate([view.ids[is_past], marks["id"]]),
            points=np.vstack(
                [view.points[is_past], landmarks.points_world(state.lens, state.hosts, marks)]
            ),
            sigmas=np.concatenate([view.sigmas[is_past], marks["sigma"] / marks["rho"] ** 2]),
        )

    def _note_place(self, run: Run, picture: Picture) -> None:
        state, T = run.state, run.state.motion.T
        marks = state.marks[run.seen_slots]
        is_good = landmarks.is_mature(marks) & (marks["id"] == run.seen["id"])
        self._placed_s = picture.t_s
        if is_good.sum() >= places.MIN_LANDMARKS and places.is_worth_keeping(list(self._places), T):
            pixels = run.seen["pixel"][is_good]
            marks = landmarks.rehosted(state.lens, picture, T, state.hosts, marks[is_good], pixels)
            self._places.append(Place.of(state.lens, T, marks))
            self._places_made += 1

    def _relaunch(self, run: Run) -> None:
        setup = replace(self._setup, T_world_camera=self._T_last, target=None)
        is_young = self._images < YOUNG_IMAGES or not self._places
        if is_young and not setup.imu:
            self._places.clear()
            self.is_metric, self._images = False, 0
        self._sigma_before = self._sigma_last + (RESTART_SIGMA_M if setup.imu or is_young else 0)
        self._launcher = Launcher(setup, run.upkeep.next_id, is_young or setup.imu is not None)
        self._run = None
