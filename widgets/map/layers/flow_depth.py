"""The depth map from optic flow, and the clearances that the corridor control steers by."""

from typing import Any

import numpy as np

from gcs.health import STALE_S
from gcs.telemetry.flight import Flight
from gcs.telemetry.flow import clearance_lines, clearance_text, has_flow, recent_depth
from gcs.telemetry.tunnel_frames import Newest
from onboard.protocol.flow_payloads import Clearances
from widgets import theme
from widgets.context import Context
from widgets.map.layer import Labels, Layer, Lines, rgba

_COLOURS = {"left": theme.CURVES[1], "right": theme.CURVES[5], "ahead": theme.DANGER}
_CROSS = np.array([(0, 0, -1), (0, 0, 1), (0, -1, 0), (0, 1, 0), (-1, 0, 0), (1, 0, 0)])
_MARK_SHARE = 0.0025  # of the view


class FlowDepthLayer(Layer):
    title = "Flow depth and clearance"
    order = 60

    def __init__(self, context: Context, node: Any) -> None:
        super().__init__(context, node)
        self._lines = Lines(node, width=1.5)
        self._label = Labels(node)
        self.reset()

    def reset(self) -> None:
        self._newest: Newest[Clearances] | None = None
        self._lines.draw(None)
        self._show_label(None)

    def refresh(self, flight: Flight) -> None:
        if not has_flow(flight):
            return
        now_s = self.context.now_s
        newest = self._newest = self._newest or Newest(flight, Clearances.TYPE, Clearances.decode)
        newest.update(now_s)
        way = newest.value if now_s - newest.t_s <= STALE_S else None

        points_m, freshness = recent_depth(flight, now_s)
        ends_m = [(points_m[:, None] + _MARK_SHARE * self.view_size_m * _CROSS).reshape(-1, 3)]
        colours = [np.tile(rgba(theme.CURVES[4]), (len(ends_m[0]), 1))]
        colours[0][:, 3] = np.repeat(0.15 + 0.85 * freshness, len(_CROSS))
        for name, (_, line_m) in clearance_lines(way).items() if way else ():
            ends_m.append(line_m)
            colours.append(np.tile(rgba(_COLOURS[name]), (len(line_m), 1)))
        self._lines.draw(np.vstack(ends_m), np.vstack(colours))
        self._show_label(way)

    def _show_label(self, way: Clearances | None) -> None:
        text = clearance_text(way) if way else ""
        if way is None or not text:
            self._label.draw([])
        else:
            above_m = (0.0, 0.0, -1.0 - 0.06 * self.view_size_m)
            self._label.draw([text], np.add([way.position_world_m], above_m))


LAYER = FlowDepthLayer
