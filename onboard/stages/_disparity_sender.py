"""Sends disparity maps as finely as the link can carry at about three a second."""

import math
from collections.abc import Callable, Iterator

import cv2

from onboard.agent.stage import Payload
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.protocol import disparity as codec
from onboard.protocol.tunnel import MAX_FRAME_BYTES
from onboard.vision.disparity import DisparitySample

_WHEN_THERE_IS_ROOM, _ALWAYS = 1, 2
_PERIOD_S = 0.35
_STALLED_S = 2.0
_LEAST_BYTES, _FIRST_BYTES = 200.0, 600.0
_IMAGE_WIDTH, _JPEG_QUALITY = 160, 50
_COLUMNS = (128, 64, 43, 32, 26, 22, 16, 11)  # of the map, from the finest


class DisparitySender:
    """It learns the link's speed from how soon each frame is taken off the queue."""

    def __init__(self, frames_waiting: Callable[[int], int], width_px: int) -> None:
        self._frames_waiting = frames_waiting
        self._cells_px = sorted({math.ceil(width_px / columns) for columns in _COLUMNS})
        self._level = len(self._cells_px) // 2
        self._budget_bytes = _FIRST_BYTES
        self._begun_s = self._offered_s = -math.inf
        self._begun_bytes = self._offered_bytes = 0

    def offer(
        self, sample: DisparitySample, grey: Array, greatest_px: int, images: int, state: NavState
    ) -> Iterator[Payload]:
        t_s = sample.t_s
        if not self._frames_waiting(codec.PAYLOAD_TYPE):
            self._note_begun(t_s)
        elif t_s - self._begun_s > _STALLED_S and t_s - self._offered_s < _STALLED_S:
            return  # a waiting frame is kept fresh, unless nothing is being sent at all
        has_room = self._level == 0 and self._budget_bytes > 1.5 * self._offered_bytes
        wants_image = images == _ALWAYS or (images == _WHEN_THERE_IS_ROOM and has_room)
        age_s, cell_px = state.t_s - t_s, self._cells_px[self._level]
        frame = codec.DisparityFrame(
            t_s, sample.camera, sample.baseline_m, greatest_px,
            rot.add(state.position_world_m, state.velocity_world_mps, -age_s),
            rot.integrate(state.q_world_body, state.rate_body_rps, -age_s),
            cell_px, codec.nearest_in_cells(sample.disparity_px, cell_px),
            _jpeg(grey) if wants_image else b"",
        )  # fmt: skip
        data = codec.encode(frame)
        self._choose_level(len(data) - len(frame.jpeg))
        if len(data) <= MAX_FRAME_BYTES:
            self._offered_s, self._offered_bytes = t_s, len(data)
            yield Payload(codec.PAYLOAD_TYPE, codec.VERSION, data)

    def _note_begun(self, t_s: float) -> None:
        """The last frame offered has begun, so the one before it took the time between."""
        if self._begun_bytes and t_s > self._begun_s:
            carried_bytes = self._begun_bytes / (t_s - self._begun_s) * _PERIOD_S
            budget_bytes = math.sqrt(self._budget_bytes * carried_bytes)
            self._budget_bytes = rot.clamp(budget_bytes, _LEAST_BYTES, MAX_FRAME_BYTES)
        self._begun_s, self._begun_bytes = t_s, self._offered_bytes

    def _choose_level(self, map_bytes: int) -> None:
        cells_px, level = self._cells_px, self._level
        if map_bytes > 1.1 * self._budget_bytes:
            self._level = min(level + 1, len(cells_px) - 1)
        elif (
            level
            and map_bytes * (cells_px[level] / cells_px[level - 1]) ** 1.6 < self._budget_bytes
        ):
            self._level -= 1


def _jpeg(grey: Array) -> bytes:
    if (scale := _IMAGE_WIDTH / grey.shape[1]) < 1.0:
        grey = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    settings = (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY, cv2.IMWRITE_JPEG_OPTIMIZE, 1)
    return cv2.imencode(".jpg", grey, settings)[1].tobytes()
