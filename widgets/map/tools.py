"""What the left button can do on the map, besides turning the view."""

import contextlib
import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit, QWidget

from gcs.telemetry.state import Quantity, latest
from gcs.views import map_shapes as shapes
from gcs.views.map_camera import MapCamera, Pixel
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.geometry.arrays import Array
from onboard.geometry.rotations import wrap_angle
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import label as text_label
from widgets.map.sketch import Sketch, rgba

_GRAB_PIXELS = 12


class Drag:
    """Moves something over a level plane. `move` is told whether it continues an earlier move."""

    def __init__(self, down_m: float, move: Callable[[float, float, bool], None]) -> None:
        self._down_m, self._move, self._has_moved = down_m, move, False

    def follow(self, camera: MapCamera, pixel: Pixel) -> None:
        if place_m := camera.place_at(pixel, self._down_m):
            with contextlib.suppress(MavdeckError):  # too small, or too far: it stays as it was
                self._move(*place_m, self._has_moved)
                self._has_moved = True


class Tool:
    label: ClassVar[str]
    tip: ClassVar[str]
    panel: ClassVar[str | None] = None  # where its work shows

    def __init__(self, context: Context) -> None:
        self.context = context
        self.controls: list[QWidget] = []  # shown while it is chosen

    @property
    def is_offered(self) -> bool:
        return self.context.playback is None

    def grab(self, camera: MapCamera, pixel: Pixel) -> Drag | None:
        """Without one, a drag turns the view and a click goes to `click`."""
        return None

    def click(self, north_m: float, east_m: float) -> None:
        pass

    def reset(self) -> None:
        """There is another vehicle."""

    def preview(self, sketch: Sketch, north_m: float, east_m: float) -> None:
        """What a click there would do."""


class GoTo(Tool):
    """A field that is left empty keeps the height, or the heading."""

    label = "Go to"
    tip = "Click the floor to fly there"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.height_edit = _field("Height above the floor, in metres")
        self.heading_edit = _field("Heading, in degrees clockwise from north")
        self.controls = [
            *(text_label("Goal's height, m", muted=True), self.height_edit),
            *(text_label("heading, °", muted=True), self.heading_edit),
        ]

    @property
    def is_offered(self) -> bool:
        return self.context.vehicle is not None

    def reset(self) -> None:
        self.height_edit.clear()
        self.heading_edit.clear()

    def click(self, north_m: float, east_m: float) -> None:
        if vehicle := self.context.vehicle:
            vehicle.go_to(north_m, east_m, *self._down_and_yaw())

    def preview(self, sketch: Sketch, north_m: float, east_m: float) -> None:
        """Also on the floor, where it is plain whether the straight way meets an obstacle."""
        vehicle = self.context.vehicle
        position = vehicle and latest(vehicle.flight, Quantity.POSITION, self.context.now_s)
        if not (vehicle and position):
            return
        down_m, yaw_rad, problem = None, None, ""
        try:
            down_m, yaw_rad = self._down_and_yaw()
            vehicle.limits.check_reach(vehicle, (north_m, east_m))
            if down_m is not None and not vehicle.flight.firmware.keeps_limits:
                vehicle.limits.check_height(vehicle, down_m)
        except MavdeckError as error:
            problem = str(error)
        goal_m = (north_m, east_m, position.values[2] if down_m is None else down_m)
        way_m, colour = (
            np.array([position.values, goal_m]),
            theme.DANGER if problem else theme.SETPOINT,
        )
        lines_m = [way_m, way_m * (1, 1, 0), shapes.pins(way_m[1:], 6 * sketch.pixel_m)]
        if yaw_rad is not None:
            lines_m.append(goal_m + _arrow(yaw_rad) * 45 * sketch.pixel_m)
        sketch.lines(np.vstack(lines_m), rgba(colour, 0.8))
        if problem:
            sketch.say(problem.capitalize(), colour)

    def _down_and_yaw(self) -> tuple[float | None, float | None]:
        height, heading = self.height_edit.text().strip(), self.heading_edit.text().strip()
        down_m = -parse_number(height) if height else None
        return down_m, wrap_angle(math.radians(parse_number(heading))) if heading else None


def _field(tip: str) -> QLineEdit:
    field = QLineEdit(placeholderText="as is")
    field.setToolTip(tip)
    field.setFixedWidth(46)
    field.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # or it would swallow hot keys
    field.returnPressed.connect(field.clearFocus)
    return field


def _arrow(yaw_rad: float) -> Array:
    """Level and 1 long, as pairs of points."""
    points = np.array([0, 1, 1, 0.7 + 0.18j, 1, 0.7 - 0.18j]) * np.exp(1j * yaw_rad)
    return np.column_stack([points.real, points.imag, np.zeros(len(points))])


class Waypoints(Tool):
    label = "Waypoints"
    tip = "Click the floor to add a waypoint, or drag one"
    panel = "mission"

    def grab(self, camera: MapCamera, pixel: Pixel) -> Drag | None:
        """By its head or by its foot."""
        draft = self.context.draft
        handles = [
            (i, (n, e, down)) for i, (n, e, d) in draft.points_m().items() for down in (0, d)
        ]
        nearest = _nearest(camera, pixel, [point_m for _, point_m in handles])
        if nearest is None:
            return None
        index, (_, _, down_m) = handles[nearest]
        draft.selected, height_m = index, draft.place(index)[2]

        def move(north_m: float, east_m: float, continued: bool) -> None:
            if index < len(draft.mission.items):
                draft.move(index, (round(north_m, 2), round(east_m, 2), height_m), continued)

        return Drag(down_m, move)

    def click(self, north_m: float, east_m: float) -> None:
        self.context.draft.add_waypoint(north_m, east_m)


class Fence(Tool):
    label = "Fence"
    tip = "Drag out a box on the floor, or drag a corner; then Upload"
    panel = "mission"

    def grab(self, camera: MapCamera, pixel: Pixel) -> Drag | None:
        """The opposite corner stays; away from any corner, a new box begins."""
        draft, fixed_m, down_m = self.context.draft, camera.place_at(pixel), 0.0
        if fence := draft.mission.fence:
            corners = [(n, e, down) for down in (0, -fence.height_m) for n, e in fence.corners()]
            if (nearest := _nearest(camera, pixel, corners)) is not None:
                fixed_m, down_m = corners[nearest - 2][:2], corners[nearest][2]
        if fixed_m is None:
            return None
        return Drag(
            down_m, lambda n, e, more: draft.set_fence(draft.fence_between(fixed_m, (n, e)), more)
        )


def _nearest(
    camera: MapCamera, pixel: Pixel, points_m: list[tuple[float, float, float]]
) -> int | None:
    distances = np.hypot(*(camera.project(np.reshape(points_m, (-1, 3))) - pixel).T)
    return int(np.nanargmin(distances)) if (distances <= _GRAB_PIXELS).any() else None


TOOLS = (GoTo, Waypoints, Fence)
