"""Lippiello's metric velocity and depth map, from one camera and the IMU."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from onboard.agent.stage import Output, Payload, Situation, StageContext
from onboard.estimation import closed_form_fusion as fusion
from onboard.estimation.closed_form import MIN_ACCEL_MPS2, Singularity, Solution
from onboard.estimation.flow_direction import FlowDirectionFilter
from onboard.geometry.arrays import Array
from onboard.parameters import Parameter
from onboard.protocol.payloads.flow import VERSION, Condition, DepthPoints
from onboard.protocol.streams import Priority
from onboard.samples import ImageSample, ImuSample
from onboard.stages._flow_camera import FlowCamera
from onboard.stages._flow_cruise import FASTEST, SLOWEST
from onboard.stages._flow_odometry import FlowOdometry, OdometryOptions
from onboard.vision.dynamic_roi import DynamicRoi, offset_rad
from onboard.vision.flow_regions import RegionGrid

_MAX_STATIONS, _MAX_STRIDE = 8, 4
STATIONS = Parameter("CF_STATIONS", 4, 2, _MAX_STATIONS, "", "Earlier stations used", whole=True)
STRIDE = Parameter("CF_STRIDE", 3, 1, _MAX_STRIDE, "", "Images between stations", whole=True)
FEATURES = Parameter("CF_FEATURES", 150, 24, 400, "", "Corners tracked", whole=True)
MIN_ACCEL = Parameter(
    "CF_MIN_ACCEL", MIN_ACCEL_MPS2, 0.01, 5, "m/s²", "Below this, velocity counts as constant"
)

_ROI_SHARES = np.array((0.25, 0.25, 0.5))
_COURSE_FROM_MPS = 0.5  # slower, the heading stands for the course
_MAX_AGE_S = 0.5
_LATENCY_S = 0.02
_SEND_PERIOD_S = 0.3
_SENT_POINTS = 37  # fill one TUNNEL; they take turns


class ClosedFormOptions(OdometryOptions, kw_only=True):
    dynamic_roi: bool = False  # for a fisheye camera; else corners come from the whole image


class ClosedForm(FlowOdometry):
    Options = ClosedFormOptions
    parameters = (*FlowOdometry.parameters, STATIONS, STRIDE, FEATURES, MIN_ACCEL, FASTEST, SLOWEST)
    inputs = needs = (ImuSample, ImageSample)

    def __init__(self, context: StageContext, options: ClosedFormOptions) -> None:
        super().__init__(context, options)
        self.solution: Solution | Singularity = Singularity.NO_PARALLAX  # of the latest station
        memory = _MAX_STATIONS * _MAX_STRIDE + 1
        self._camera = FlowCamera(context, options.camera, "closed-form", memory)
        self._grid = RegionGrid(self._camera.tracker, 4, 3)
        self._has_roi = options.dynamic_roi
        self._images = self._sent = 0
        self._sent_s = -math.inf

    def latency_s(self, sample: object) -> float:
        return _LATENCY_S if isinstance(sample, ImageSample) else 0.0

    def singularity(self) -> Condition | None:
        return Condition[self.solution.name] if isinstance(self.solution, Singularity) else None

    def process(self, sample: ImuSample | ImageSample, situation: Situation) -> Sequence[Output]:
        if isinstance(sample, ImuSample):
            return self.take_imu(sample, situation)
        ekf = self.filter
        if sample.camera != self._camera.name or not isinstance(ekf, FlowDirectionFilter):
            return ()
        if not abs(ekf.t_s - sample.t_s) < _MAX_AGE_S:
            return ()
        self._camera.follow(sample, ekf.turn_between)
        # The flow's direction finds gravity and the biases, from rest or from a start in motion.
        outputs = self.take_flow(self._grid.readings())
        outputs += self._measure(ekf)
        boxes_px = self._replenish(ekf)
        if self._camera.wants_marks():
            outputs.append(self._camera.marks(boxes_px))
        return outputs

    def _measure(self, ekf: FlowDirectionFilter) -> Iterator[Output]:
        values, tracker = self.context.parameters, self._camera.tracker
        stride, lever_m = int(values[STRIDE]), tracker.camera.t_body_camera_m
        self._images += 1
        images = np.arange(int(values[STATIONS]) + 1) * stride
        images = images[np.isfinite(tracker.times_s[images])]
        if self._images % stride or len(images) < 3:
            return
        t_s, noise_rad = float(tracker.times_s[0]), tracker.noise_rad * math.sqrt(stride)
        stations, velocity_mps = fusion.make_stations(
            ekf, tracker.times_s[images], tracker.bearings[:, images], lever_m, noise_rad
        )
        before_mps = ekf.velocity_body_mps
        self.solution = fusion.fuse(ekf, stations, velocity_mps, values[MIN_ACCEL])
        velocity_mps = velocity_mps + ekf.velocity_body_mps - before_mps

        has_depth, points_m = fusion.depth_points(stations, velocity_mps)
        position_m = ekf.position_world_m - ekf.velocity_world_mps * (ekf.t_s - t_s)
        points_m = position_m + (points_m + lever_m) @ ekf.R_world_body.T
        tracked = int(np.isfinite(stations.then[:, 0, 0]).sum())
        yield fusion.DepthMap(t_s, position_m, tracker.ids[has_depth], points_m, tracked)
        is_due = t_s - self._sent_s >= _SEND_PERIOD_S - 1e-4
        if is_due and len(points_m) and not self.context.frames_waiting(DepthPoints.TYPE):
            self._sent_s = t_s
            some_m = np.roll(points_m, -self._sent, axis=0)[:_SENT_POINTS]
            self._sent += _SENT_POINTS
            data = DepthPoints(position_m, some_m).encode()
            yield Payload(DepthPoints.TYPE, VERSION, data, Priority.STATE)

    def _replenish(self, ekf: FlowDirectionFilter) -> Array:
        """Returns the regions' boxes in the image."""
        values, tracker, grid = self.context.parameters, self._camera.tracker, self._grid
        if not self._has_roi:
            tracker.replenish(
                grid.region_of, np.full(grid.count, values[FEATURES] // grid.count, int)
            )
            return grid.boxes_px()
        north, east, _ = ekf.velocity_world_mps
        speed_mps = math.hypot(north, east)
        if speed_mps < _COURSE_FROM_MPS:
            north, east, _ = ekf.R_world_body @ tracker.camera.R_body_camera[:, 2]
        cos, sin = math.cos(course_rad := math.atan2(east, north)), math.sin(course_rad)
        R_course_body = np.array(((cos, sin, 0), (-sin, cos, 0), (0, 0, 1))) @ ekf.R_world_body
        roi = DynamicRoi(R_course_body, offset_rad(speed_mps, values[SLOWEST], values[FASTEST]))
        tracker.replenish(roi.region_of, (_ROI_SHARES * values[FEATURES]).astype(int))
        size_px = (tracker.camera.width - 1, tracker.camera.height - 1)
        corners_px = np.nan_to_num(tracker.project(roi.corners_body())).clip(0, size_px)
        return np.hstack([corners_px.min(axis=1), np.ptp(corners_px, axis=1)])


STAGE = ClosedForm
