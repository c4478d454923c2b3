"""Sends disparity maps as finely as the link can carry at over two a second."""

import math
from collections.abc import Callable, Iterator

from onboard.agent.stage import Payload
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.protocol.payloads import disparity as codec
from onboard.protocol.tunnel import MAX_FRAME_BYTES
from onboard.samples import DisparitySample
from onboard.vision.plain_cells import plain_cells
from onboard.vision.thumbnail import small_jpeg

_WHEN_THERE_IS_ROOM, _ALWAYS = 1, 2
_FINER_BELOW_S, _COARSER_ABOVE_S = 0.36, 0.44  # of the link's time for one map
_RAW_FACTOR = 2.0  # the finest map is sent as it was measured, which packs worse
_TURN_S = 0.25  # a frame may wait this long for its turn among other streams
_SLOWING_S = 0.6  # a longer wait is an interruption, and says no more about the link's speed
_IDLE_S = 5.0  # if none has waited for this long, the link has much more room
_REPLACE_S = 2.0
_FIRST_BYTES_PER_S, _LEAST_BYTES_PER_S, _MOST_BYTES_PER_S = 1500.0, 400.0, 150_000.0
_IMAGE_WIDTH, _JPEG_QUALITY, _IMAGE_BYTES = 160, 50, 3000
_COLUMNS = (128, 64, 43, 32, 26, 22, 16, 11)  # of the map, from the finest


class DisparitySender:
    """It paces itself so that frames do not age in the queue: slower whenever one has to wait."""

    def __init__(self, frames_waiting: Callable[[int], int], width_px: int) -> None:
        self._frames_waiting = frames_waiting
        self._cells_px = sorted({math.ceil(width_px / columns) for columns in _COLUMNS})
        self._level = len(self._cells_px) // 2
        self._bytes_per_s = _FIRST_BYTES_PER_S
        self._sent_s = self._due_s = self._waited_s = self._slowed_s = -math.inf
        self._map_bytes = 0

    def offer(
        self, sample: DisparitySample, grey: Array, greatest_px: int, images: int, state: NavState
    ) -> Iterator[Payload]:
        t_s = sample.t_s
        if self._frames_waiting(codec.PAYLOAD_TYPE):
            self._waited_s = t_s
            if _TURN_S < t_s - self._sent_s < _SLOWING_S:
                self._slowed_s = t_s
                self._bytes_per_s = max(0.85 * self._bytes_per_s, _LEAST_BYTES_PER_S)
            if t_s < self._sent_s + _REPLACE_S:
                return
        elif t_s < self._due_s:
            return
        is_idle = t_s > self._waited_s + _IDLE_S
        since_s = min(t_s - self._sent_s, _REPLACE_S)
        # Warily near the rate at which it last had to slow, and ever more boldly after.
        growth_per_s = min(0.03 * (t_s - self._slowed_s), 0.15)
        faster = 1.1 + 0.25 * since_s if is_idle else 1.0 + growth_per_s * since_s
        if self._waited_s < self._sent_s or is_idle:  # else the last frame has found the link full
            self._bytes_per_s = min(faster * self._bytes_per_s, _MOST_BYTES_PER_S)

        spare_bytes = self._bytes_per_s * _FINER_BELOW_S - self._map_bytes
        has_room = self._level == 0 and spare_bytes > _IMAGE_BYTES
        wants_image = images == _ALWAYS or (images == _WHEN_THERE_IS_ROOM and has_room)
        jpeg = small_jpeg(grey, _IMAGE_WIDTH, _JPEG_QUALITY) if wants_image else b""
        self._try_finer()
        while True:
            data = codec.encode(self._frame(sample, greatest_px, state, jpeg))
            self._map_bytes = len(data) - len(jpeg)
            fits = self._map_bytes <= min(self._bytes_per_s * _COARSER_ABOVE_S, MAX_FRAME_BYTES)
            if fits or self._level == len(self._cells_px) - 1:
                break
            self._level += 1
        if len(data) <= MAX_FRAME_BYTES:
            # Frames come at their own times, so carry over what was lost in waiting for this one.
            self._due_s = max(self._due_s, t_s - 0.1) + len(data) / self._bytes_per_s
            self._sent_s = t_s
            yield Payload(codec.PAYLOAD_TYPE, codec.VERSION, data)

    def _try_finer(self) -> None:
        if level := self._level:
            growth = (self._cells_px[level] / self._cells_px[level - 1]) ** 1.6
            finer_bytes = self._map_bytes * growth * (_RAW_FACTOR if level == 1 else 1.0)
            self._level -= finer_bytes < self._bytes_per_s * _FINER_BELOW_S

    def _frame(
        self, sample: DisparitySample, greatest_px: int, state: NavState, jpeg: bytes
    ) -> codec.DisparityFrame:
        age_s, cell_px = state.t_s - sample.t_s, self._cells_px[self._level]
        cells_px = codec.nearest_in_cells(sample.disparity_px, cell_px)
        return codec.DisparityFrame(
            sample.t_s, sample.camera, sample.baseline_m, greatest_px,
            rot.add(state.position_world_m, state.velocity_world_mps, -age_s),
            rot.integrate(state.q_world_body, state.rate_body_rps, -age_s),
            cell_px, plain_cells(cells_px, cell_px, greatest_px) if self._level else cells_px, jpeg,
        )  # fmt: skip
