"""The droplet in the colour of its state, the planned turn, and the points that cause it."""

from typing import Any

import numpy as np

from gcs.health import STALE_S
from gcs.telemetry.flight import Flight
from gcs.telemetry.stereo import StereoFeed, droplet_lines, state_name
from widgets import theme
from widgets.context import Context
from widgets.map.layer import Labels, Layer, Lines, rgba

_COLOURS = {
    "Searching": theme.WARNING,
    "Cruising": theme.GOOD,
    "Turning": theme.DANGER,
    "Checking": theme.ACCENT,
}
_MARK_M = 0.02 * np.array([(0, 0, -1), (0, 0, 1)])


class DropletLayer(Layer):
    title = "Droplet"
    order = 60

    def __init__(self, context: Context, node: Any) -> None:
        super().__init__(context, node)
        self._lines = Lines(node, width=1.5)
        self._label = Labels(node)
        self.reset()

    def reset(self) -> None:
        self._feed: StereoFeed | None = None

    def refresh(self, flight: Flight) -> None:
        feed, now_s = self._feed or StereoFeed(flight), self.context.now_s
        self._feed = feed
        feed.report.update(now_s)
        report = feed.report.value
        is_fresh = now_s - feed.report.t_s <= STALE_S
        lines = (
            droplet_lines(flight, report, feed.report.t_s, now_s) if report and is_fresh else None
        )
        if report is None or lines is None:
            self._lines.draw(None)
            self._label.draw([])
            return
        name = state_name(report)
        colour = _COLOURS.get(name, theme.STALE)
        if name == "Cruising" and report.turn_point_body_m is not None:
            colour = theme.WARNING
        parts = [(lines.region_m, rgba(colour, 0.8)), (lines.path_m, rgba(theme.SETPOINT))]
        feed.depth.update(now_s)
        if (depth := feed.depth.value) and now_s - feed.depth.t_s <= STALE_S:
            points_m = depth.points_world_m(depth.inside(report.droplet))
            parts.append(((points_m[:, None] + _MARK_M).reshape(-1, 3), rgba("white")))
        colours = np.vstack([np.tile(each, (len(points), 1)) for points, each in parts])
        self._lines.draw(np.vstack([points for points, _ in parts]), colours)
        self._label.draw([name], lines.label_m[None], colour)


LAYER = DropletLayer
