"""Stereo vision: a disparity map of each pair, for avoiders and for the station."""

import math
from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np

from onboard.agent.stage import Output, Situation, Stage, StageContext
from onboard.common.config import Config, NonNegative
from onboard.common.errors import MavdeckError
from onboard.geometry.camera import StereoRig
from onboard.parameters import Parameter
from onboard.samples import DisparitySample, Sample, StereoSample
from onboard.stages._disparity_sender import DisparitySender
from onboard.vision.dense_stereo import dense_stereo
from onboard.vision.plain_cells import plain_cells
from onboard.vision.rectification import Rectifier
from onboard.vision.stereo import sparse_stereo

DENSE = Parameter(
    "STEREO_METHOD", 0, 0, 1, "", "How images are matched",
    choices={0: "Sparse", 1: "Dense (SGBM)"},
)  # fmt: skip
MAX_DISPARITY = Parameter(
    "STEREO_MAX_DISP", 16, 4, 128, "px", "The greatest disparity searched", whole=True
)
GRADIENT = Parameter("STEREO_GRADIENT", 3, 0.5, 50, "1/px", "Weaker edges are not matched")
PEAK_RATIO = Parameter("STEREO_RATIO", 1.6, 1, 5, "", "Least cost of a rival over the best match's")
IMAGE = Parameter(
    "STEREO_IMAGE", 1, 0, 2, "", "Send the camera's image with the map",
    choices={0: "Never", 1: "When the link has room", 2: "Always, at a lower rate"},
)  # fmt: skip


class DisparityOptions(Config):
    camera: str = "stereo"  # the sensor's name
    width: Annotated[int, msgspec.Meta(ge=32, le=1024)] | None = None  # images are scaled to it
    latency_s: NonNegative = 0.04  # in simulation


class Disparity(Stage):
    Options = DisparityOptions
    parameters = (DENSE, MAX_DISPARITY, GRADIENT, PEAK_RATIO, IMAGE)
    inputs = (StereoSample,)

    def __init__(self, context: StageContext, options: DisparityOptions) -> None:
        super().__init__(context, options)
        rig = context.calibrations.get(options.camera)
        if not isinstance(rig, StereoRig):
            raise MavdeckError(
                f"the disparity stage needs a stereo camera called '{options.camera}'"
            )
        self._options = options
        self._rectifier = Rectifier(rig, options.width)
        self._sender = DisparitySender(context.frames_waiting, self._rectifier.camera.width)

    def latency_s(self, sample: Sample) -> float:
        return self._options.latency_s

    def warm_up(self) -> None:
        plain_cells(sparse_stereo(*np.zeros((2, 16, 16), np.uint8)), 1, 1)

    def process(self, sample: StereoSample, situation: Situation) -> Iterator[Output]:
        if sample.camera != self._options.camera or not math.isfinite(sample.t_s):
            return
        values, rectifier = self.context.parameters, self._rectifier
        left, right = rectifier.rectify(sample.left, sample.right)
        greatest = int(values[MAX_DISPARITY])
        if values[DENSE]:
            disparity_px = dense_stereo(left, right, greatest)
        else:
            disparity_px = sparse_stereo(
                left, right, greatest, values[GRADIENT], values[PEAK_RATIO]
            )
        result = DisparitySample(sample.t_s, disparity_px, rectifier.camera, rectifier.baseline_m)
        yield result
        yield from self._sender.offer(result, left, greatest, int(values[IMAGE]), situation.state)


STAGE = Disparity
