"""The points and lines that the vehicle's stages draw."""

from collections import Counter
from functools import cached_property

import numpy as np

from gcs.views import map_shapes as shapes
from gcs.views.drawings import FRESH_S, Drawings
from onboard.geometry.arrays import Array
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch

_MAX_LABELS = 10
_CROSS_PIXELS = 3
_LUMA, _LEAST_LUMA = np.array((0.299, 0.587, 0.114)), 0.5


class DrawingsLayer(Layer):
    title = "Stages' drawings"
    legend = "Points and lines from the vehicle's stages, by name. Faint when no longer heard."

    @cached_property
    def _drawings(self) -> Drawings:
        return Drawings(self.flight)

    def draw(self, sketch: Sketch) -> None:
        now_s = self.context.now_s
        drawings = self._drawings.at(now_s)
        looks = Counter((shape.rgb, shape.is_line) for _, shape in drawings)
        cross_m = _CROSS_PIXELS * sketch.pixel_m * shapes.STAR
        for number, (heard_s, shape) in enumerate(drawings):
            points_m, rgb = shape.points_world_m, _legible(shape.rgb)
            shade = np.append(rgb, 1.0 if now_s - heard_s < FRESH_S else 0.35)
            marked_m = shapes.lone_points(points_m) if shape.is_line else shapes.known(points_m)
            sketch.lines(shapes.stamped(marked_m, cross_m), shade, bold=True)
            if shape.is_line:
                sketch.lines(shapes.broken_strip(points_m), shade, bold=True)
            if number < _MAX_LABELS and len(known_m := shapes.known(points_m)):
                # In the corner a name covers nothing, but only its colour and mark lead to it.
                place_m = known_m[-1] if looks[shape.rgb, shape.is_line] > 1 else None
                colour = f"#{np.rint(255 * rgb).astype(np.uint8).tobytes().hex()}"
                sketch.say(f"{'—' if shape.is_line else '+'} {shape.name}", colour, place_m)


def _legible(rgb: bytes) -> Array:
    """The map is nearly black, so a dark colour is mixed with white."""
    shares = np.frombuffer(rgb, np.uint8) / 255
    luma = min(float(shares @ _LUMA), _LEAST_LUMA)
    return shares + (1 - shares) * (_LEAST_LUMA - luma) / (1 - luma)
