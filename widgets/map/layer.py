"""A layer of the 3D map: a thin adapter from a flight to vispy's visuals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from vispy import scene
from vispy.color import Color

from gcs.telemetry.flight import Flight
from onboard.geometry.arrays import Array
from widgets import theme
from widgets.context import Context


@dataclass(frozen=True)
class MapTool:
    """While it is chosen, the left button gives it points of the floor, as north and east."""

    label: str
    tip: str
    on_click: Callable[[float, float], object]
    # If this takes a press, the drag goes to `on_drag` instead of turning the view.
    on_press: Callable[[float, float], bool] = lambda north_m, east_m: False
    on_drag: Callable[[float, float], object] = lambda north_m, east_m: None
    on_drop: Callable[[], object] = lambda: None


class Layer:
    """Visuals go under `node`, in metres north, east and down.

    Software OpenGL pays for each visual: use few, and make none before there is data.
    """

    title: ClassVar[str]
    order: ClassVar[int] = 50  # the lowest is drawn first

    def __init__(self, context: Context, node: Any) -> None:
        self.context = context
        self.node = node
        self.view_size_m = 1.0  # about how much of the world is in view

    def tools(self) -> list[MapTool]:
        return []

    def reset(self) -> None:
        """The context has another flight, or none. The node is hidden until the next refresh."""

    def refresh(self, flight: Flight) -> None:
        """Draw the flight as it is at `context.now_s`, which may have gone back."""

    def extent_m(self) -> Array | None:
        """Points that Fit should bring into view."""
        return None


def rgba(colour: str, alpha: float = 1.0) -> Array:
    return Color(colour, alpha=alpha).rgba


class Lines:
    """A line visual that is made when it first has points. `connect` is "strip" or "segments"."""

    def __init__(self, node: Any, connect: str = "segments", width: float = 1.0) -> None:
        self._options = {"parent": node, "connect": connect, "width": width}
        self._visual: Any = None

    def draw(self, points_m: Array | None, colours: Array | None = None) -> None:
        """`colours` is one RGBA, or one for each point."""
        if points_m is None or len(points_m) < 2:
            if self._visual is not None and self._visual.visible:
                self._visual.visible = False
            return
        if self._visual is None:
            self._visual = scene.visuals.Line(**self._options)
        # A colour for each point keeps one shader program; a change of kind would rebuild it.
        per_point = np.broadcast_to(
            rgba("white") if colours is None else colours, (len(points_m), 4)
        )
        self._visual.set_data(np.asarray(points_m, np.float32), np.array(per_point, np.float32))
        self._visual.visible = True


class Labels:
    """Words at points of the world. The visual is made when there first are some."""

    def __init__(self, node: Any, **anchors: str) -> None:
        self._options = {"parent": node, "font_size": 8, **anchors}
        self._visual: Any = None

    def draw(self, texts: list[str], points_m: Any = None, colour: str = theme.TEXT) -> None:
        if not texts:
            if self._visual is not None and self._visual.visible:
                self._visual.visible = False
            return
        if self._visual is None:
            self._visual = scene.visuals.Text(**self._options)
        if self._visual.text != texts:  # laying out glyphs is slow
            self._visual.text = texts
        self._visual.pos, self._visual.color, self._visual.visible = points_m, colour, True
