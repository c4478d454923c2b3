"""The depth map from optic flow, and the clearances that the corridor control steers by."""

from functools import cached_property

import numpy as np

from gcs.telemetry.tunnel_frames import Newest
from gcs.views import map_shapes as shapes
from gcs.views.flow import clearance_lines, clearance_text, has_flow, recent_depth
from gcs.views.health import STALE_S
from onboard.protocol.payloads.flow import Clearances
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, faded, rgba

_COLOURS = {"left": theme.CURVES[1], "right": theme.CURVES[5], "ahead": theme.DANGER}


class FlowDepthLayer(Layer):
    title = "Flow depth and clearance"
    legend = "Yellow points are depths from flow. Clearances: orange left, cyan right, red ahead."

    @cached_property
    def _newest(self) -> Newest[Clearances]:
        return Newest(self.flight, Clearances.TYPE, Clearances.decode)

    def draw(self, sketch: Sketch) -> None:
        if not has_flow(self.flight):
            return
        newest, now_s = self._newest, self.context.now_s
        points_m, freshness = recent_depth(self.flight, now_s)
        colours = faded(theme.CURVES[4], np.repeat(0.15 + 0.85 * freshness, len(shapes.STAR)))
        sketch.lines(shapes.stamped(points_m, 1.5 * sketch.pixel_m * shapes.STAR), colours)
        newest.update(now_s)
        if (way := newest.value) and now_s - newest.t_s <= STALE_S:
            for name, (_, line_m) in clearance_lines(way).items():
                sketch.lines(line_m, rgba(_COLOURS[name]), bold=True)
            if text := clearance_text(way):
                sketch.say(f"Clearance: {text}")
