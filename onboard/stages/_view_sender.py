"""Sends the camera view, with a picture as large as the link can carry."""

import math
from collections.abc import Iterator

from onboard.agent.stage import Payload, StageContext
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera
from onboard.parameters import Parameter
from onboard.protocol.payloads import camera_view, overlay
from onboard.protocol.tunnel import MAX_FRAME_BYTES
from onboard.samples import ImageSample
from onboard.vision.thumbnail import small_jpeg

VIEW = Parameter(
    "CAM_VIEW", 2, 0, 2, "", "What the station gets of the camera's view",
    choices={0: "Nothing", 1: "Features only", 2: "Picture and features"},
)  # fmt: skip
VIEW_RATE = Parameter("CAM_RATE", 5, 0.2, 10, "Hz", "Camera views a second, if the link has room")

_FRESH_S = 0.19
_STALLED_S = 6.0
_WIDTHS_PX, _QUALITY = (128, 188, 256, 376), 35
_FEATURES_PER_PX = 0.4  # of the picture's width
_FAST_S, _SLOW_S = 0.3, 1.0


def choose_camera(context: StageContext, name: str | None, stage: str) -> tuple[str, Camera]:
    """The one with this name, or else the first."""
    for key, camera in context.calibrations.items():
        if isinstance(camera, Camera) and name in (None, key):
            return key, camera
    raise MavdeckError(f"{stage} needs a calibrated camera" + (f" named '{name}'" if name else ""))


class ViewSender:
    def __init__(self, context: StageContext) -> None:
        self._context = context
        self._offered_s = self._taken_s = -math.inf
        self._level = self._quick_frames = 0

    def offer(self, image: ImageSample, features: Array) -> Iterator[Payload]:
        """A frame that still waits is replaced, so that what leaves is fresh."""
        t_s, wanted = image.t_s, self._context.parameters[VIEW]
        is_waiting = self._context.frames_waiting(camera_view.PAYLOAD_TYPE)
        period_s = _FRESH_S if is_waiting else 0.97 / self._context.parameters[VIEW_RATE]
        if not wanted or t_s - self._offered_s < period_s:
            return
        if not is_waiting:
            self._choose_size(t_s - self._taken_s)
            self._taken_s = t_s
        elif t_s - self._taken_s > _STALLED_S:
            return
        self._offered_s, width_px = t_s, _WIDTHS_PX[self._level]
        step = max(math.ceil(len(features) / (_FEATURES_PER_PX * width_px)), 1)
        marks = overlay.Overlay(image.grey.shape[1], image.grey.shape[0], features[::step])
        jpeg = small_jpeg(image.grey, width_px, _QUALITY) if wanted == 2 else b""
        data = camera_view.encode(camera_view.CameraView(marks, jpeg))
        if len(data) <= MAX_FRAME_BYTES:
            yield Payload(camera_view.PAYLOAD_TYPE, camera_view.VERSION, data)
        else:
            self._level = max(self._level - 1, 0)

    def _choose_size(self, frame_took_s: float) -> None:
        self._quick_frames = self._quick_frames + 1 if frame_took_s < _FAST_S else 0
        if self._quick_frames >= 3:
            self._level, self._quick_frames = min(self._level + 1, len(_WIDTHS_PX) - 1), 0
        elif frame_took_s > _SLOW_S:
            self._level = max(self._level - 1, 0)
