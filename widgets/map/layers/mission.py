"""The mission and the fence, and the tools that edit them."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gcs import map_shapes as shapes
from gcs.missions.draft import Draft
from gcs.missions.mission import fence_in
from gcs.telemetry.flight import Flight
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.geometry.box import Box
from widgets import theme
from widgets.context import Context
from widgets.map.layer import Labels, Layer, Lines, MapTool, rgba
from widgets.mission_draft import draft_of

_GRAB = 0.03  # of the view's size
_MAX_NUMBERED = 60


class MissionLayer(Layer):
    title = "Mission and fence"
    order = 60

    def __init__(self, context: Context, node: Any) -> None:
        super().__init__(context, node)
        self._lines = Lines(node)
        self._numbers = Labels(node, anchor_x="left", anchor_y="bottom")
        self._drawn: object = None
        self._extent_m: Array | None = None
        self._drag: Callable[[float, float, bool], None] | None = None
        self._has_moved = False

    def tools(self) -> list[MapTool]:
        return [
            MapTool(
                "Waypoints",
                "Click the floor to add a waypoint; drag one by its foot",
                self._add_waypoint,
                self._take_waypoint,
                self._follow_drag,
                self._drop,
            ),
            MapTool(
                "Fence",
                "Drag out a box on the floor, or drag a corner; then upload it from Mission",
                lambda north_m, east_m: None,
                self._take_corner,
                self._follow_drag,
                self._drop,
            ),
        ]

    def refresh(self, flight: Flight) -> None:
        draft = draft_of(self.context)
        enforced = fence_in(flight.parameters_at(self.context.now_s))
        drawn = (draft.mission, draft.selected, draft.origin, enforced, self.view_size_m)
        if drawn != self._drawn:
            self._drawn = drawn
            self._draw(draft, enforced)

    def extent_m(self) -> Array | None:
        return self._extent_m

    def _draw(self, draft: Draft, enforced: Box | None) -> None:
        points, size_m = draft.points_m(), 0.015 * self.view_size_m
        points_m = np.array(list(points.values())).reshape(-1, 3)
        parts = [
            (shapes.strip(points_m), rgba(theme.SETPOINT)),
            (shapes.pins(points_m, size_m), rgba(theme.SETPOINT, 0.7)),
        ]
        if draft.selected in points:
            chosen_m = np.array([points[draft.selected]])
            parts.append((shapes.pins(chosen_m, 1.5 * size_m), rgba(theme.TEXT)))
        if enforced:
            parts.append((shapes.box_edges(enforced), rgba(theme.DANGER, 0.8)))
        if draft.mission.fence and draft.mission.fence != enforced:
            parts.append((shapes.box_edges(draft.mission.fence), rgba(theme.SETPOINT, 0.7)))
        outline_m, colours = shapes.joined(parts)
        self._lines.draw(outline_m, colours)
        if self._drag is None:  # the view must not slide away under the pointer
            self._extent_m = outline_m
        numbers = [f"  {index + 1}" for index in points] if len(points) <= _MAX_NUMBERED else []
        self._numbers.draw(numbers, points_m)

    def _add_waypoint(self, north_m: float, east_m: float) -> None:
        try:
            draft_of(self.context).add_waypoint(north_m, east_m)
        except MavdeckError as error:
            self.context.announce(f"Waypoint: {error}")

    def _take_waypoint(self, north_m: float, east_m: float) -> bool:
        draft = draft_of(self.context)
        index = draft.item_near(north_m, east_m, _GRAB * self.view_size_m)
        if index is None:
            return False
        draft.selected, height_m = index, draft.place(index)[2]
        self._drag = lambda n, e, more: draft.move(
            index, (round(n, 2), round(e, 2), height_m), more
        )
        return True

    def _take_corner(self, north_m: float, east_m: float) -> bool:
        """The opposite corner stays; away from any corner, a new box begins."""
        draft, fixed_m = draft_of(self.context), (north_m, east_m)
        corners = draft.mission.fence.corners() if draft.mission.fence else []
        for number, corner in enumerate(corners):
            if math.dist(corner, (north_m, east_m)) < _GRAB * self.view_size_m:
                fixed_m = corners[number - 2]
        self._drag = lambda n, e, more: draft.set_fence(draft.fence_between(fixed_m, (n, e)), more)
        return True

    def _follow_drag(self, north_m: float, east_m: float) -> None:
        if self._drag:
            with contextlib.suppress(MavdeckError):  # too small, or too far: it stays as it was
                self._drag(north_m, east_m, self._has_moved)
                self._has_moved = True

    def _drop(self) -> None:
        self._drag, self._has_moved, self._drawn = None, False, None


LAYER = MissionLayer
