"""SLAM's landmarks, as crosses as large as their doubt, and its keyframes."""

from typing import Any

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.slam import SlamMap
from onboard.geometry.arrays import Array
from widgets import theme
from widgets.context import Context
from widgets.map.layer import Layer, Lines, rgba

_CROSS = np.kron(np.eye(3), [[-1], [1]])
_LEAST_SHARE, _KEYFRAME_SHARE = 0.0025, 0.012  # of the view
_DOUBTFUL_M = 0.3


class SlamLayer(Layer):
    title = "SLAM map"
    order = 20

    def __init__(self, context: Context, node: Any) -> None:
        super().__init__(context, node)
        self._lines = Lines(node)
        self.reset()

    def reset(self) -> None:
        self._map: SlamMap | None = None
        self._drawn_at_m = 0.0
        self._lines.draw(None)

    def refresh(self, flight: Flight) -> None:
        slam_map = self._map = self._map or SlamMap(flight)
        is_zoomed = abs(self.view_size_m - self._drawn_at_m) > 0.1 * self.view_size_m
        if not (slam_map.update(self.context.now_s) or is_zoomed):
            return
        self._drawn_at_m = self.view_size_m
        points_m, sigmas_m = slam_map.landmarks()
        arms_m = np.maximum(
            np.minimum(sigmas_m / 2, _DOUBTFUL_M / 2), _LEAST_SHARE * self.view_size_m
        )
        crosses_m = points_m[:, None] + arms_m[:, None, None] * _CROSS
        doubt = np.minimum(sigmas_m / _DOUBTFUL_M, 1.0)[:, None]
        colours = (1 - doubt) * rgba(theme.TEXT, 0.9) + doubt * rgba(theme.WARNING, 0.45)
        outlines_m = slam_map.keyframe_outlines_m(_KEYFRAME_SHARE * self.view_size_m)
        self._lines.draw(
            np.vstack([crosses_m.reshape(-1, 3), outlines_m]),
            np.vstack(
                [
                    np.repeat(colours, len(_CROSS), axis=0),
                    np.tile(rgba(theme.CURVES[5], 0.7), (len(outlines_m), 1)),
                ]
            ),
        )

    def extent_m(self) -> Array | None:
        """A few far landmarks must not shrink the rest."""
        points_m = self._map.landmarks()[0] if self._map else np.empty((0, 3))
        return np.percentile(points_m, [10, 90], axis=0) if len(points_m) > 20 else None


LAYER = SlamLayer
