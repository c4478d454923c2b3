"""What the three visual estimators share as stages."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from onboard.agent.stage import Notice, Output, Situation, Stage, StageContext
from onboard.common.config import Config, NonNegative
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.state import PoseFix
from onboard.estimation.state_estimator import ON_BOARD, SOURCE
from onboard.geometry.camera import extrinsic_rotation
from onboard.geometry.rotations import Vec3, from_matrix
from onboard.notices import Severity
from onboard.samples import ImageSample, ImuSample, Sample
from onboard.slam import poses
from onboard.slam.estimate import Estimate, MapView, TrackingState, VisualEstimator
from onboard.slam.inertial import ImuHistory
from onboard.slam.lens import Lens
from onboard.slam.picture import Picture
from onboard.slam.setup import SlamSetup, locate_target
from onboard.slam.warm_up import compile_kernels
from onboard.stages._slam_reports import MAP_RATE, SlamReports
from onboard.stages._view_sender import VIEW, VIEW_RATE, choose_camera
from onboard.vision.grey import require_grey

# The flight's filter follows the map's frame, so what matters to it is noise, and not drift.
_FIX_SIGMA_M, _FIX_SIGMA_RAD = {TrackingState.TRACKING: 0.02, TrackingState.WEAK: 0.1}, 0.01
_BACKWARDS_S = 0.5  # less is an image out of order, which is passed over


class VisualOptions(Config):
    camera: str | None = None  # the sensor's name; by default, the first camera
    poses: bool = False  # give them out even without a scale, which no vehicle can fly on
    latency_s: NonNegative = 0.04  # in simulation


class SlamOptions(VisualOptions):
    imu: bool = True  # use it where there is one
    # For scale without an IMU: four or more points, and where the first image shows them.
    target_m: list[Vec3] = []
    target_px: list[tuple[float, float]] = []


class SlamStage(Stage, ABC):
    name: ClassVar[str]
    parameters = (VIEW, VIEW_RATE, MAP_RATE)
    inputs: ClassVar[tuple[type[Sample], ...]] = (ImuSample, ImageSample)
    needs = (ImageSample,)
    estimates = True

    def __init__(self, context: StageContext, options: VisualOptions) -> None:
        super().__init__(context, options)
        self._camera, camera = choose_camera(context, options.camera, self.name)
        self._options = options
        self._reports = SlamReports(context)
        self.estimate = Estimate(TrackingState.STARTING)
        self._image_s = -math.inf
        self._counts: Counter[TrackingState] = Counter()
        self._setup = _setup(context, Lens(camera), options)
        self._slam = self.make(self._setup, options)

    @abstractmethod
    def make(self, setup: SlamSetup, options: Any) -> VisualEstimator: ...

    @property
    def is_metric(self) -> bool:
        return self._slam.is_metric

    def map_view(self) -> MapView:
        return self._slam.map_view()

    def idle(self) -> Iterator[Output]:
        """More of the map, for a link that outlasts the data."""
        return self._reports.rest_of_map(self._slam)

    def finish(self) -> None:
        """The data has ended."""

    def latency_s(self, sample: Sample) -> float:
        return self._options.latency_s

    def warm_up(self) -> None:
        compile_kernels(self._setup.lens)

    def arming_problem(self) -> str | None:
        if self.context.parameters.values.get(SOURCE.name) != ON_BOARD:
            return None
        if self.estimate.state != TrackingState.TRACKING:
            return f"SLAM is {self.estimate.state.name.lower()}: give it a lit, textured view"
        return None if self.is_metric else "SLAM has no scale without an IMU"

    def process(self, sample: ImuSample | ImageSample, situation: Situation) -> Iterator[Output]:
        if isinstance(sample, ImuSample):
            if self._setup.imu:
                self._setup.imu.add(sample)
            return
        if sample.camera != self._camera:
            return
        require_grey(sample.grey, self._setup.lens.camera)
        if not self._image_s + 1e-3 < sample.t_s < math.inf:
            if (
                sample.t_s < self._image_s - _BACKWARDS_S
                and self.estimate.state != TrackingState.LOST
            ):
                self.estimate = Estimate(TrackingState.LOST, resets=self.estimate.resets)
                yield Notice(Severity.ERROR, "SLAM: the images' times run backwards")
            return
        self._image_s = sample.t_s
        self.estimate = estimate = self._slam.track(Picture(sample.t_s, sample.grey))
        self._counts[estimate.state] += 1
        if estimate.T_world_camera is not None and (self.is_metric or self._options.poses):
            yield self._fix(sample.t_s, estimate)
        yield from self._reports.after(sample, estimate, self._slam)

    def summary(self) -> dict[str, Any]:
        sigma = self.estimate.position_sigma
        return {
            "state": self.estimate.state.name.lower(),
            "frames": {state.name.lower(): self._counts[state] for state in TrackingState},
            "is_metric": self.is_metric,
            "position_sigma": round(float(sigma), 4) if math.isfinite(sigma) else None,
            "landmarks": len(self.map_view().ids),
        }

    def _fix(self, t_s: float, estimate: Estimate) -> PoseFix:
        assert estimate.T_world_camera is not None
        T = estimate.T_world_camera @ self._setup.lens.T_camera_body
        position = (T if self.is_metric else estimate.T_world_camera)[:3, 3]
        return PoseFix(
            t_s, tuple(position.tolist()), from_matrix(T[:3, :3].tolist()),
            _FIX_SIGMA_M[estimate.state], _FIX_SIGMA_RAD, estimate.resets,
        )  # fmt: skip


def _setup(context: StageContext, lens: Lens, options: VisualOptions) -> SlamSetup:
    R_home = poses.exp(np.array((0.0, 0.0, context.home.yaw_rad)))
    T = poses.pose(R_home, context.home.position_world_m) @ lens.T_body_camera
    if isinstance(options, SlamOptions) and options.imu and "imu" in context.calibrations:
        noise = context.calibrations["imu"]
        return SlamSetup(lens, ImuHistory(noise if isinstance(noise, ImuNoise) else ImuNoise()), T)
    if options.poses:  # a data set's body may lie any way: take the first view for level
        T[:3, :3] = R_home @ extrinsic_rotation()
    target = None
    if isinstance(options, SlamOptions) and (options.target_m or options.target_px):
        target = locate_target(lens, np.array(options.target_m), np.array(options.target_px))
    return SlamSetup(lens, None, T, target)
