"""Where each of several on-board estimators takes the vehicle to have been."""

from functools import cached_property

from gcs.views import map_shapes as shapes
from gcs.views.estimators import STALE_S, EstimatorHistory
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, rgba

_TRACK_S = 120.0
_MAX_LABELS = 6
_CROSS_PIXELS = 5
# Blue is the trail, green the truth, and violet the setpoint.
_COLOURS = tuple(theme.CURVES[index] for index in (1, 7, 4, 6, 5))


def estimator_colour(number: int) -> str:
    return _COLOURS[(number - 1) % len(_COLOURS)]


class EstimatorsLayer(Layer):
    title = "Estimators"
    legend = "Where there are several, each one's last two minutes, ending in a cross."

    @cached_property
    def _history(self) -> EstimatorHistory:
        return EstimatorHistory(self.flight)

    def draw(self, sketch: Sketch) -> None:
        now_s = self.context.now_s
        self._history.update()
        if (report := self._history.latest(now_s)) is None:
            return
        is_fresh = now_s - report.t_s < STALE_S
        for index, (name, fix) in enumerate(report.fixes.items()):
            colour = estimator_colour(fix.number)
            track_m = self._history.track_m(name, now_s - _TRACK_S, now_s)
            sketch.lines(shapes.broken_strip(track_m), rgba(colour), bold=True)
            cross_m = _CROSS_PIXELS * sketch.pixel_m * shapes.STAR
            sketch.lines(shapes.stamped(shapes.known(track_m[-1:]), cross_m), rgba(colour), True)
            if index < _MAX_LABELS:
                notes = (report.role(name), "" if fix.state == "tracking" else fix.state)
                said = ", ".join(filter(None, notes)) if is_fresh else "not heard"
                sketch.say(f"{name}: {said}" if said else name, colour)
