"""Briod's ego-motion from flow sensors or, lacking those, from regions of a camera's image."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np

from onboard.agent.stage import Output, Situation, StageContext
from onboard.common.errors import MavdeckError
from onboard.estimation.flow_direction import FlowDirectionFilter
from onboard.estimation.flow_direction_paper import PaperFilter
from onboard.estimation.flow_reading import FlowReading
from onboard.geometry.camera import Camera
from onboard.protocol.payloads.flow import Condition
from onboard.samples import FlowSample, ImageSample, ImuSample
from onboard.stages._flow_camera import FlowCamera
from onboard.stages._flow_odometry import FlowOdometry, OdometryOptions
from onboard.vision.flow_regions import MEMORY, RegionGrid

_Cells = Annotated[int, msgspec.Meta(ge=1, le=8)]

_MIN_QUALITY = 0.1
_MAX_FLOW_RPS = 100.0
_MAX_AGE_S = 0.5
_STRAIGHT_S = 1.5
_CORNERS_PER_REGION = 4


class FlowDirectionOptions(OdometryOptions, kw_only=True):
    form: Literal["full", "paper"] = "full"
    regions: tuple[_Cells, _Cells] = (5, 3)  # across and down a camera's image


class FlowDirection(FlowOdometry):
    Options = FlowDirectionOptions
    inputs = (ImuSample, FlowSample, ImageSample)

    def __init__(self, context: StageContext, options: FlowDirectionOptions) -> None:
        super().__init__(context, options)
        self._is_paper = options.form == "paper"
        self.start_s = 0.5 if self._is_paper else self.start_s
        self._waiting: list[FlowReading] = []
        self._camera: FlowCamera | None = None
        if self.mounts and not options.camera:
            return
        if not any(isinstance(found, Camera) for found in context.calibrations.values()):
            raise MavdeckError("flow-direction needs flow sensors or a camera")
        self._camera = FlowCamera(context, options.camera, "flow-direction", MEMORY)
        self._grid = RegionGrid(self._camera.tracker, *options.regions)

    def make_filter(self, first: ImuSample) -> FlowDirectionFilter | PaperFilter:
        if self._is_paper:
            return PaperFilter(first, self.context.home)
        return super().make_filter(first)

    def singularity(self) -> Condition | None:
        if self.filter is not None and self.filter.course.straight_for_s > _STRAIGHT_S:
            return Condition.STRAIGHT_COURSE
        return None

    def process(
        self, sample: ImuSample | FlowSample | ImageSample, situation: Situation
    ) -> Sequence[Output]:
        if isinstance(sample, ImuSample):
            if not self._waiting:
                return self.take_imu(sample, situation)
            return [*self._flush(), *self.take_imu(sample, situation)]
        if self.filter is None or not abs(self.filter.t_s - sample.t_s) < _MAX_AGE_S:
            return ()
        if isinstance(sample, FlowSample):
            return () if self._camera else self._gather(sample)
        if self._camera is None or sample.camera != self._camera.name:
            return ()
        return self._take_image(sample, self._camera, self.filter)

    def _gather(self, sample: FlowSample) -> Sequence[Output]:
        """Sensors that are read together are de-rotated together, at the next IMU sample."""
        is_usable = sample.quality >= _MIN_QUALITY and math.hypot(*sample.flow_rps) < _MAX_FLOW_RPS
        if not is_usable or not 0 <= sample.sensor < len(self.mounts):
            return ()
        mount, outputs = self.mounts[sample.sensor], []
        if self._waiting:
            first = self._waiting[0]
            if (first.t_s, first.mount.window_s) != (sample.t_s, mount.window_s):
                outputs = self._flush()
        flow_rps = np.array(sample.flow_rps) / mount.gain
        self._waiting.append(
            FlowReading(sample.t_s, sample.sensor, mount, flow_rps, min(sample.quality, 1.0))
        )
        return outputs

    def _flush(self) -> list[Output]:
        readings, self._waiting = self._waiting, []
        return self.take_flow(readings)

    def _take_image(
        self, image: ImageSample, camera: FlowCamera, ekf: FlowDirectionFilter | PaperFilter
    ) -> list[Output]:
        camera.follow(image, ekf.turn_between)
        outputs = self.take_flow(self._grid.readings())
        quotas = np.full(self._grid.count, _CORNERS_PER_REGION)
        camera.tracker.replenish(self._grid.region_of, quotas)
        if camera.wants_marks():
            outputs.append(camera.marks(self._grid.boxes_px()))
        return outputs


STAGE = FlowDirection
