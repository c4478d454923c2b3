"""The scan, the goal, the planned route, the chosen trajectory, and the navigator's situation."""

from gcs.telemetry.state import Quantity, latest
from gcs.views import map_shapes as shapes
from gcs.views.navigation import navigation_at, scan_at
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, rgba

_SCAN, _ROUTE, _TRAJECTORY = rgba(theme.CURVES[1]), rgba(theme.CURVES[5]), rgba(theme.CURVES[4])


class NavigationLayer(Layer):
    title = "Scan and route"
    legend = "Orange is the lidar's scan, cyan the route and its goal, yellow the next move."

    def draw(self, sketch: Sketch) -> None:
        flight, now_s = self.flight, self.context.now_s
        if (scan_m := scan_at(flight, now_s)) is not None:
            sketch.lines(shapes.stamped(scan_m, 2 * sketch.pixel_m * shapes.STAR[:4]), _SCAN)
        navigation = navigation_at(flight, now_s)
        if navigation is None:
            return
        sketch.say(navigation.words, theme.WARNING if navigation.is_tight else theme.TEXT)
        if position := latest(flight, Quantity.POSITION, now_s):
            goal_m, route_m, trajectory_m = (
                shapes.at_down(places_m, position.values[2]) for places_m in navigation[2:]
            )
            sketch.lines(shapes.strip(route_m), _ROUTE, bold=True)
            sketch.lines(shapes.pins(goal_m, 6 * sketch.pixel_m), _ROUTE, bold=True)
            sketch.lines(shapes.strip(trajectory_m), _TRAJECTORY, bold=True)
