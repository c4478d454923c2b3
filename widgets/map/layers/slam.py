"""SLAM's landmarks, as crosses as large as their doubt, and its keyframes."""

import math
from functools import cached_property

import numpy as np

from gcs.telemetry.slam_map import SlamMap
from gcs.views import map_shapes as shapes
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, rgba

_DOUBTFUL_M = 0.3


class SlamLayer(Layer):
    title = "SLAM map"
    legend = "Landmarks grow and turn amber with their doubt. Cyan pyramids are keyframes."
    _pixel_m = 0.0

    @cached_property
    def _map(self) -> SlamMap:
        return SlamMap(self.flight)

    def draw(self, sketch: Sketch) -> None:
        is_zoomed = not math.isclose(sketch.pixel_m, self._pixel_m, rel_tol=0.1)
        if self._map.update(self.context.now_s) or is_zoomed:
            self._outline(sketch.pixel_m)
        sketch.lines(self._crosses_m, self._colours)
        sketch.lines(self._keyframes_m, rgba(theme.CURVES[5], 0.45))
        sketch.wanted_m.append(self._core_m)

    def _outline(self, pixel_m: float) -> None:
        self._pixel_m = pixel_m
        points_m, sigmas_m = self._map.landmarks()
        arms_m = np.maximum(np.minimum(sigmas_m, _DOUBTFUL_M) / 2, 1.2 * pixel_m)
        self._crosses_m = shapes.stamped(points_m, arms_m[:, None, None] * shapes.STAR)
        doubt = np.minimum(sigmas_m / _DOUBTFUL_M, 1.0)[:, None]
        colours = (1 - doubt) * rgba(theme.TEXT, 0.45) + doubt * rgba(theme.WARNING, 0.3)
        self._colours = np.repeat(colours, len(shapes.STAR), axis=0)
        self._keyframes_m = self._map.keyframe_outlines_m(4 * pixel_m)
        # A few far landmarks must not shrink the rest.
        is_many = len(points_m) > 20
        self._core_m = np.percentile(points_m, [10, 90], axis=0) if is_many else np.empty((0, 3))
