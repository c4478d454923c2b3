"""The droplet in the colour of its state, the planned turn, and the points that cause it."""

from functools import cached_property

import numpy as np

from gcs.views import map_shapes as shapes
from gcs.views.health import STALE_S
from gcs.views.stereo import StereoFeed, droplet_lines, state_name
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, rgba

_COLOURS = {
    "Searching": theme.WARNING,
    "Cruising": theme.GOOD,
    "Turning": theme.DANGER,
    "Checking": theme.ACCENT,
}
_MARK_M = 0.02 * np.array([(0, 0, -1), (0, 0, 1)])


class DropletLayer(Layer):
    title = "Droplet"
    legend = "The region that must be clear, with white points in it. Violet is the planned turn."

    @cached_property
    def _feed(self) -> StereoFeed:
        return StereoFeed(self.flight)

    def draw(self, sketch: Sketch) -> None:
        feed, now_s = self._feed, self.context.now_s
        feed.report.update(now_s)
        report = feed.report.value
        if report is None or now_s - feed.report.t_s > STALE_S:
            return
        lines = droplet_lines(self.flight, report, feed.report.t_s, now_s)
        if lines is None:
            return
        name = state_name(report)
        colour = _COLOURS.get(name, theme.STALE)
        if name == "Cruising" and report.turn_point_body_m is not None:
            colour = theme.WARNING
        sketch.lines(lines.region_m, rgba(colour))
        sketch.lines(lines.path_m, rgba(theme.SETPOINT), bold=True)
        sketch.say(name, colour, lines.label_m)
        feed.depth.update(now_s)
        if (depth := feed.depth.value) and now_s - feed.depth.t_s <= STALE_S:
            points_m = depth.points_world_m(depth.inside(report.droplet))
            sketch.lines(shapes.stamped(points_m, _MARK_M), rgba("white"), bold=True)
