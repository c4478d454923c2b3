"""EKF SLAM: runs of the filter, and a record of the landmarks that have passed through it."""

from collections import deque
from dataclasses import replace

import numpy as np

from onboard.slam import landmarks, places
from onboard.slam.ekf.run import FilterRun
from onboard.slam.estimate import Estimate, MapView, TrackingState
from onboard.slam.health import YOUNG_IMAGES
from onboard.slam.keyframe.gauge_fixing import heading_for
from onboard.slam.keyframe.initialiser import RESTART_SIGMA_M, Initialiser
from onboard.slam.picture import Picture
from onboard.slam.places import MapPlace, Recogniser
from onboard.slam.setup import SlamSetup

_MAX_PLACES = 200
_PLACE_PERIOD_S = 0.3


class EkfSlam:
    """The `ekf-slam` estimator, which initialises anew whenever its track is lost."""

    def __init__(self, setup: SlamSetup) -> None:
        self.is_metric = setup.imu is not None
        self._setup = setup
        self._initialiser, self._recogniser = Initialiser(setup), Recogniser()
        self._run: FilterRun | None = None
        self._T_last, self._T_map_run = setup.T_world_camera, np.eye(4)
        self._resets = self._places_made = self._images = 0
        self._sigma_before = self._sigma_last = 0.0
        self._places: deque[MapPlace] = deque(maxlen=_MAX_PLACES)
        self._sought: list[MapPlace] = []  # those of earlier runs, until this one finds one of them
        self._placed_s = -np.inf

    def track(self, picture: Picture) -> Estimate:
        run = self._run
        if run is None:
            has_tracked = self._resets > 0
            self._initialise(picture)
            return self._initialiser.estimate(has_tracked, self._resets)
        try:
            estimate = run.track(picture)
        except np.linalg.LinAlgError:  # the covariance has broken down
            self._reinitialise(run)
            return self._initialiser.estimate(True, self._resets)
        if (
            estimate.state == TrackingState.TRACKING
            and picture.t_s - self._placed_s > _PLACE_PERIOD_S
        ):
            self._placed_s = picture.t_s
            self._seek_earlier_places(run, picture)
            self._note_place(run, picture)
        if estimate.T_world_camera is not None:
            self._T_last, self._images = self._T_map_run @ estimate.T_world_camera, self._images + 1
            self._sigma_last = estimate.position_sigma + self._sigma_before
            estimate = replace(
                estimate, T_world_camera=self._T_last, position_sigma=self._sigma_last
            )
        if run.is_over:
            self._reinitialise(run)
        return replace(estimate, resets=self._resets)

    def map_view(self) -> MapView:
        """What has left the filter stays where it was last; what is in it shows its uncertainty."""
        numbers = range(self._places_made - len(self._places), self._places_made)
        view = places.view_of(list(self._places), list(numbers))
        if self._run is None:
            return view
        state = self._run.state
        marks = state.marks[state.is_used & (state.marks["sigma"] < 0.5 * state.marks["rho"])]
        points = landmarks.points_world(state.lens, self._T_map_run @ state.hosts, marks)
        is_past = ~np.isin(view.ids, marks["id"])
        return view._replace(
            ids=np.concatenate([view.ids[is_past], marks["id"]]),
            points=np.vstack([view.points[is_past], points]),
            sigmas=np.concatenate([view.sigmas[is_past], marks["sigma"] / marks["rho"] ** 2]),
        )

    def _initialise(self, picture: Picture) -> None:
        if start := self._initialiser.add(picture, list(self._places)):
            is_adrift = self._resets > 0 and self._initialiser.found is None
            self._sigma_before = self._sigma_last + RESTART_SIGMA_M * is_adrift
            self._sought = list(self._places) if is_adrift else []
            self._run, self._T_map_run = FilterRun(self._setup, start), np.eye(4)
            self._resets += 1
            self.is_metric |= self._initialiser.map_initialiser.has_scale

    def _seek_earlier_places(self, run: FilterRun, picture: Picture) -> None:
        T = self._T_map_run @ run.state.motion.T
        if found := self._recogniser.find(run.state.lens, picture, self._sought, T):
            move = heading_for(T, found.place.S_map @ found.fit.T)
            for place in set(self._places) - set(self._sought):
                place.S_map = move @ place.S_map
            self._T_map_run, self._sought = move @ self._T_map_run, []
            self._sigma_before, self._resets = (
                self._sigma_before - RESTART_SIGMA_M,
                self._resets + 1,
            )

    def _note_place(self, run: FilterRun, picture: Picture) -> None:
        state, T = run.state, run.state.motion.T
        marks, T_map = state.marks[run.seen_slots], self._T_map_run @ T
        is_good = landmarks.is_mature(marks) & (marks["id"] == run.seen["id"])
        if places.is_worth_keeping(list(self._places), T_map, marks[is_good]):
            pixels = run.seen["pixel"][is_good]
            marks = landmarks.rehosted(state.lens, picture, T, state.hosts, marks[is_good], pixels)
            self._places.append(MapPlace.of(state.lens, T_map, marks))
            self._places_made += 1

    def _reinitialise(self, run: FilterRun) -> None:
        setup = replace(self._setup, lens=run.state.lens, T_world_camera=self._T_last, target=None)
        is_young = self._images < YOUNG_IMAGES or not self._places
        if is_young and not setup.imu:
            self._places.clear()
            self.is_metric, self._images = False, 0
        self._initialiser = Initialiser(
            setup, run.manager.next_id, is_young or setup.imu is not None
        )
        self._run = None
