"""The simulator's room and the true path, which the vehicle itself does not know."""

from typing import Any

from gcs.telemetry.flight import Flight
from gcs.telemetry.truth import SimulatedRoom, true_position
from onboard.geometry.arrays import Array
from widgets import theme
from widgets.context import Context
from widgets.map.layer import Layer, Lines, rgba

_PATH_S = 60.0


class Truth(Layer):
    title = "Simulator's truth"
    order = 10

    def __init__(self, context: Context, node: Any) -> None:
        super().__init__(context, node)
        self._walls = Lines(node)
        self._path = Lines(node, "strip")
        self.reset()

    def reset(self) -> None:
        self._room: SimulatedRoom | None = None
        self._outlines_m: Array | None = None
        self._walls.draw(None)

    def refresh(self, flight: Flight) -> None:
        self._room = self._room or SimulatedRoom(flight)
        if self._room.update():
            self._outlines_m = self._room.outlines_m()
            self._walls.draw(self._outlines_m, rgba(theme.MUTED, 0.55))
        now_s = self.context.now_s
        self._path.draw(true_position(flight, now_s - _PATH_S, now_s).values, rgba(theme.GOOD, 0.7))

    def extent_m(self) -> Array | None:
        return self._outlines_m


LAYER = Truth
