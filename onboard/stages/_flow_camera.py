"""What the stages that track flow in images share."""

import math
from collections.abc import Callable

import numpy as np

from onboard.agent.stage import Payload, StageContext
from onboard.geometry.arrays import Array
from onboard.protocol.payloads import overlay
from onboard.samples import ImageSample
from onboard.stages._view_sender import choose_camera
from onboard.vision.flow_tracker import FlowTracker

_PERIOD_S = 0.3
_MAX_ARROWS = 28
_ARROW_S = 0.2  # an arrow is the way that a corner would go in this time


class FlowCamera:
    """`slot` keeps apart the marks of stages that draw on one camera view."""

    def __init__(
        self, context: StageContext, name: str | None, stage: str, memory: int, slot: int = 1
    ) -> None:
        self.name, camera = choose_camera(context, name, stage)
        self.tracker = FlowTracker(camera, memory)
        self._context = context
        self._payload_type = overlay.PAYLOAD_TYPE + slot
        self._drawn_s = -math.inf

    def follow(self, image: ImageSample, turn_between: Callable[[float, float], Array]) -> None:
        """`turn_between(later_s, earlier_s)` gives `R_later_earlier`."""
        before_s = float(np.fmin(self.tracker.times_s[0], image.t_s))
        self.tracker.follow(image.t_s, image.grey, turn_between(image.t_s, before_s))

    def wants_marks(self) -> bool:
        is_due = self.tracker.times_s[0] - self._drawn_s >= _PERIOD_S - 1e-4
        return bool(is_due) and not self._context.frames_waiting(self._payload_type)

    def marks(self, boxes_px: Array) -> Payload:
        """The de-rotated flow and the regions, for the station's camera view."""
        tracker, camera = self.tracker, self.tracker.camera
        self._drawn_s = tracker.times_s[0]
        bearings, flows_rps = tracker.translational_flow()
        some = slice(None, None, max(math.ceil(len(bearings) / _MAX_ARROWS), 1))
        tails = tracker.project(bearings[some])
        heads = tracker.project(bearings[some] + flows_rps[some] * _ARROW_S)
        arrows = np.hstack([tails, heads - tails])
        marks = overlay.Overlay(camera.width, camera.height, arrows=arrows, boxes=boxes_px)
        return Payload(self._payload_type, overlay.VERSION, overlay.encode(marks))
