"""The mission that is being edited, and the fence."""

import numpy as np

from gcs.views import map_shapes as shapes
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, rgba

_MAX_NUMBERED = 60


class MissionLayer(Layer):
    title = "Mission and fence"
    legend = "Violet is the Mission table. A red box is the fence that the vehicle enforces."
    _placed: object = None

    def draw(self, sketch: Sketch) -> None:
        enforced = self.flight.firmware.fence(self.flight.parameters_at(self.context.now_s))
        if enforced:
            sketch.lines(edges_m := shapes.box_edges(enforced), rgba(theme.DANGER))
            sketch.wanted_m.append(edges_m)
        if self.context.playback:  # the table has nothing to do with a log
            return
        draft, size_m = self.context.draft, 6 * sketch.pixel_m
        if (placed := (draft.mission, draft.origin)) != self._placed:
            self._placed, self._points = placed, draft.points_m()
        if draft.mission.fence and draft.mission.fence != enforced:
            sketch.lines(
                edges_m := shapes.box_edges(draft.mission.fence), rgba(theme.SETPOINT, 0.7)
            )
            sketch.wanted_m.append(edges_m)
        if not self._points:
            return
        points_m = np.array(list(self._points.values()))
        sketch.lines(shapes.strip(points_m), rgba(theme.SETPOINT), bold=True)
        sketch.lines(pins_m := shapes.pins(points_m, size_m), rgba(theme.SETPOINT))
        sketch.wanted_m.append(pins_m)
        for index, point_m in zip(self._points, points_m, strict=True):
            if index == draft.selected:
                sketch.lines(shapes.pins(point_m[None], size_m), rgba(theme.TEXT), bold=True)
                sketch.say(str(index + 1), theme.TEXT, point_m)
            elif len(points_m) <= _MAX_NUMBERED:
                sketch.say(str(index + 1), theme.SETPOINT, point_m)
