"""A camera as an array of flow sensors: one for each cell of a grid on its image."""

import math

import numpy as np

from onboard.estimation.flow_reading import FlowReading
from onboard.geometry.arrays import Array
from onboard.geometry.flow_mount import FlowMount, looking_along
from onboard.vision.flow_tracker import FlowTracker

MEMORY = 6  # images that the tracker must keep
_WINDOW_S = 0.13


class RegionGrid:
    """Divides an image into cells, and makes a flow reading of each."""

    def __init__(self, tracker: FlowTracker, columns: int, rows: int) -> None:
        self.count = columns * rows
        self._tracker = tracker
        self._images = 0  # since the last readings
        self._shape = np.array((columns, rows))
        self._cell_px = np.array((tracker.camera.width, tracker.camera.height)) / self._shape

    def region_of(self, bearings_body: Array) -> Array:
        return self._cell_of(np.nan_to_num(self._tracker.project(bearings_body)))

    def boxes_px(self) -> Array:
        """x, y, width, height"""
        rows, columns = np.divmod(np.arange(self.count), self._shape[0])
        ones = np.ones(self.count)
        return np.column_stack([columns, rows, ones, ones]) * np.tile(self._cell_px, 2)

    def readings(self) -> list[FlowReading]:
        """Each region's most typical corner: a mean would mix directions with distances.

        Call for every image. It answers for every few, since flow over longer is less noisy.
        """
        tracker = self._tracker
        self._images += 1
        period_s = float(tracker.times_s[0] - tracker.times_s[self._images])
        if period_s < _WINDOW_S and self._images < MEMORY - 1:
            return []
        images, self._images = self._images, 0
        followed = np.isfinite(tracker.bearings[:, images, 0])
        now, before = tracker.bearings[followed, 0], tracker.bearings[followed, images]
        cells = self._cell_of(tracker.pixels[followed])
        flows_rps = (now - before) / period_s
        unlike = np.linalg.norm(flows_rps[:, None] - flows_rps, axis=2)
        oddness = (unlike * (cells[:, None] == cells)).sum(axis=1)
        order = np.lexsort((oddness, cells))
        noise_rps = tracker.noise_rad * math.sqrt(images) / period_s
        readings = []
        for index in order[np.unique(cells[order], return_index=True)[1]]:
            frame = looking_along(now[index] + before[index])
            mount = FlowMount(frame, noise_rps, period_s, tracker.camera.t_body_camera_m)
            flow_rps = flows_rps[index] @ frame[:, :2]
            readings.append(FlowReading(tracker.times_s[0], int(cells[index]), mount, flow_rps))
        return readings

    def _cell_of(self, pixels: Array) -> Array:
        column, row = (pixels // self._cell_px).clip(0, self._shape - 1).astype(int).T
        return row * self._shape[0] + column
