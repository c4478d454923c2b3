"""What the left button can do on the map, besides turning the view."""

import contextlib
import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.state import Quantity, latest
from gcs.views import map_shapes as shapes
from gcs.views.health import STALE_S
from gcs.views.map_camera import MapCamera, Pixel
from onboard.common.errors import MavdeckError
from widgets.kit import theme
from widgets.kit.context import Context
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

    @property
    def is_offered(self) -> bool:
        return self.context.playback is None

    def grab(self, camera: MapCamera, pixel: Pixel) -> Drag | None:
        """Without one, a drag turns the view and a click goes to `click`."""
        return None

    def click(self, north_m: float, east_m: float) -> None:
        pass

    def preview(self, sketch: Sketch, north_m: float, east_m: float) -> None:
        """What a click there would do."""


class GoTo(Tool):
    label = "Go to"
    tip = "Click the floor to fly there, at the present height"

    @property
    def is_offered(self) -> bool:
        return self.context.vehicle is not None

    def click(self, north_m: float, east_m: float) -> None:
        if vehicle := self.context.vehicle:
            if (down_m := self._down_m(vehicle.flight)) is None:
                raise MavdeckError("the vehicle's height is not known")
            vehicle.go_to(north_m, east_m, down_m)

    def preview(self, sketch: Sketch, north_m: float, east_m: float) -> None:
        """Also on the floor, where it is plain whether the straight way meets an obstacle."""
        flight = self.context.flight
        position = latest(flight, Quantity.POSITION, self.context.now_s) if flight else None
        if flight and position and (down_m := self._down_m(flight)) is not None:
            way_m = np.array([position.values, (north_m, east_m, down_m)])
            pin_m = shapes.pins(way_m[1:], 6 * sketch.pixel_m)
            sketch.lines(np.vstack([way_m, way_m * (1, 1, 0), pin_m]), rgba(theme.SETPOINT, 0.7))

    def _down_m(self, flight: Flight) -> float | None:
        now_s = self.context.now_s
        for quantity in (Quantity.POSITION_SETPOINT, Quantity.POSITION):
            reading = latest(flight, quantity, now_s)
            if reading and now_s - reading.t_s <= STALE_S and math.isfinite(reading.values[2]):
                return reading.values[2]
        return None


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
