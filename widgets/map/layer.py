"""A layer of the 3D map. `widgets.map.layers.table` lists them."""

from typing import ClassVar

from gcs.telemetry.flight import Flight
from widgets.kit.context import Context
from widgets.map.sketch import Sketch


class Layer:
    """It is made anew for each flight, so it has nothing to forget."""

    title: ClassVar[str]
    legend: ClassVar[str]  # what its marks and colours mean

    def __init__(self, context: Context, flight: Flight) -> None:
        self.context = context
        self.flight = flight

    def draw(self, sketch: Sketch) -> None:
        """The flight as it is at `context.now_s`, which may have gone back."""
