"""The camera's picture for the station, on a vehicle without SLAM, which sends its own."""

from collections.abc import Iterator

import numpy as np

from onboard.agent.stage import Output, Situation, Stage, StageContext
from onboard.common.config import Config
from onboard.samples import ImageSample
from onboard.stages._view_sender import VIEW, VIEW_RATE, ViewSender, choose_camera
from onboard.vision.grey import require_grey


class FeedOptions(Config):
    camera: str | None = None  # the sensor's name; by default, the first camera


class CameraFeed(Stage):
    Options = FeedOptions
    parameters = (VIEW, VIEW_RATE)
    inputs = (ImageSample,)

    def __init__(self, context: StageContext, options: FeedOptions) -> None:
        super().__init__(context, options)
        self._name, self._camera = choose_camera(context, options.camera, "camera-feed")
        self._sender = ViewSender(context)

    def process(self, sample: ImageSample, situation: Situation) -> Iterator[Output]:
        if sample.camera == self._name:
            require_grey(sample.grey, self._camera)
            yield from self._sender.offer(sample, np.zeros((0, 6)))


STAGE = CameraFeed
