"""Keyframe SLAM: the odometry's poses, carried into the frame of the whole map."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from onboard.slam import poses
from onboard.slam.estimate import EMPTY_MAP, Estimate, MapView
from onboard.slam.health import YOUNG_IMAGES
from onboard.slam.keyframe.global_map import GlobalMap, MapReport
from onboard.slam.keyframe.initialiser import RESTART_SIGMA_M, Initialiser
from onboard.slam.keyframe.odometry import Odometry
from onboard.slam.picture import Picture
from onboard.slam.places import MapPlace
from onboard.slam.setup import SlamSetup


class KeyframeSlam:
    """The `keyframe-slam` estimator.

    The mapper runs on `executor`, beside the tracker. The poses are the same without one.
    """

    def __init__(
        self,
        setup: SlamSetup,
        stored: list[MapPlace] | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.is_metric = setup.imu is not None
        self._setup = setup
        self._executor = executor
        self._stored = stored or []
        self._global_map = self._new_global_map()
        self._report = MapReport(np.eye(4), 0, not stored, EMPTY_MAP)
        first_id = max((int(place.marks["id"].max()) + 1 for place in self._stored), default=0)
        self._initialiser = Initialiser(setup, first_id)
        self._odometry: Odometry | None = None
        self._T_last = setup.T_world_camera
        self._starts = self._images = 0

    @property
    def loops(self) -> int:
        return self._report.loops

    @property
    def is_joined(self) -> bool:
        """To the map that was loaded, or that was made before the track was lost."""
        return self._report.is_joined

    def map_view(self) -> MapView:
        return self._report.view

    def places(self) -> list[MapPlace]:
        if self._odometry:
            self._odometry.finish_mapping()
        return self._global_map.places

    def track(self, picture: Picture) -> Estimate:
        odometry = self._odometry
        if odometry is None:
            has_tracked = self._starts > 0
            self._initialise(picture)
            return self._initialiser.estimate(has_tracked, self._starts + self.loops)
        try:
            estimate = odometry.track(picture)
        except np.linalg.LinAlgError:  # the adjustment has broken down
            self._reinitialise(odometry)
            return self._initialiser.estimate(True, self._starts + self.loops)
        self._report = odometry.report
        if odometry.is_over:
            self._reinitialise(odometry)
        estimate = replace(estimate, resets=self._starts + self.loops)
        if estimate.T_world_camera is None:
            return estimate
        self._images += 1
        S = self._report.S_map_odometry
        self._T_last = poses.without_scale(S @ estimate.T_world_camera)
        sigma = estimate.position_sigma * poses.scale_of(S)
        if not self._report.is_joined:
            sigma += RESTART_SIGMA_M * (self._starts - 1)
        return replace(estimate, T_world_camera=self._T_last, position_sigma=sigma)

    def _new_global_map(self) -> GlobalMap:
        global_map = GlobalMap(self._setup.imu is not None)
        global_map.add_stored(self._stored)
        return global_map

    def _initialise(self, picture: Picture) -> None:
        initialiser = self._initialiser
        self._odometry = odometry = initialiser.add(picture, self._global_map.places)
        if odometry:
            self._starts += 1
            self.is_metric |= initialiser.map_initialiser.has_scale
            odometry.executor, odometry.on_keyframe = self._executor, self._global_map.take_keyframe
            self._report = self._global_map.begin_session(odometry.bundle, initialiser.found)
            odometry.report = self._report

    def _reinitialise(self, odometry: Odometry) -> None:
        has_places = bool(self.places())
        is_young = not self._stored and (self._images < YOUNG_IMAGES or not has_places)
        if is_young and not self._setup.imu:
            self._global_map, self.is_metric, self._images = self._new_global_map(), False, 0
        setup = replace(
            self._setup, lens=odometry.local.lens, T_world_camera=self._T_last, target=None
        )
        self._initialiser = Initialiser(setup, odometry.next_id, is_young or setup.imu is not None)
        self._odometry = None
