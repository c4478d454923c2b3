"""The vehicle with its setpoint and a plumb line to the floor, and the other vehicles."""

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.state import Quantity, latest
from gcs.views import map_shapes as shapes
from gcs.views.health import STALE_S
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.protocol.modes import is_winged
from widgets.kit import theme
from widgets.map.layer import Layer
from widgets.map.sketch import Sketch, rgba


def _ring(forward: float, right: float, radius: float) -> Array:
    angles = np.repeat(np.linspace(0, 2 * np.pi, 17), 2)[1:-1]
    return np.column_stack(
        [forward + radius * np.cos(angles), right + radius * np.sin(angles), 0 * angles]
    )


def _arm(forward: float, right: float) -> Array:
    return np.vstack([(0, 0, 0), (forward, right, 0), _ring(forward, right, 0.14)])


_NOSE = np.array([(0.22, -0.05, 0), (0.34, 0, 0), (0.34, 0, 0), (0.22, 0.05, 0)])
# Each shape is its front and its rear.
_QUADROTOR = (
    np.vstack([_arm(0.2, 0.2), _arm(0.2, -0.2), _NOSE]),
    np.vstack([_arm(-0.2, 0.2), _arm(-0.2, -0.2)]),
)
_WINGS = (
    np.array([(-0.1, -0.14, 0), (0.16, 0, 0), (0.16, 0, 0), (-0.1, 0.14, 0)]),
    np.array([(-0.1, -0.14, 0), (-0.04, 0, 0), (-0.04, 0, 0), (-0.1, 0.14, 0)]),
)
_SHADOW = _ring(0, 0, 0.1)
_TRUE_SIZE_BELOW_M = 0.02  # a pixel: in a wider view the vehicle is drawn larger than life


class VehicleLayer(Layer):
    title = "Vehicles and setpoint"
    legend = (
        "The front is amber, and the setpoint a violet cross. Other vehicles are grey, each "
        "about its own origin: their distance is true only if they share one."
    )

    def draw(self, sketch: Sketch) -> None:
        now_s, flights = self.context.now_s, self.context.flights
        for other in flights:
            if other is not self.flight and latest(other, Quantity.POSITION, now_s):
                self._draw_body(sketch, other, theme.MUTED, theme.MUTED)
        here_m = self._draw_body(sketch, self.flight, theme.WARNING, theme.TEXT)
        position = latest(self.flight, Quantity.POSITION, now_s)
        if position is None and flights:
            sketch.say("No position: drawn at the origin" if len(here_m) else "No position")
        elif position and now_s - position.t_s > STALE_S:
            sketch.say(f"Position is {now_s - position.t_s:.0f} s old", theme.WARNING)
        setpoint = latest(self.flight, Quantity.POSITION_SETPOINT, now_s)
        if setpoint and len(here_m) and now_s - setpoint.t_s <= STALE_S:
            target_m = np.where(np.isfinite(setpoint.values), setpoint.values, here_m)
            cross_m = shapes.stamped(target_m, 6 * sketch.pixel_m * shapes.STAR)
            sketch.lines(cross_m, rgba(theme.SETPOINT), bold=True)

    def _draw_body(self, sketch: Sketch, flight: Flight, *colours: str) -> Array:
        """Returns its place, as one row or none."""
        now_s = self.context.now_s
        position, attitude = (
            latest(flight, q, now_s) for q in (Quantity.POSITION, Quantity.ATTITUDE)
        )
        newest = position or attitude
        if newest is None:
            return np.empty((0, 3))
        scale = max(sketch.pixel_m / _TRUE_SIZE_BELOW_M, 1.0)
        here_m = np.array(position.values if position else rot.ZERO)
        below_m = here_m * (1, 1, 0)
        q = rot.from_euler(*attitude.values) if attitude else rot.IDENTITY
        body_to_world = scale * np.array(rot.to_matrix(q)).T
        is_fresh = now_s - newest.t_s <= STALE_S
        sketch.lines(np.vstack([here_m, below_m, below_m + scale * _SHADOW]), rgba(theme.MUTED))
        halves = _WINGS if is_winged(flight.vehicle_type) else _QUADROTOR
        for half, colour in zip(halves, colours, strict=True):
            shade = rgba(colour if is_fresh else theme.STALE)
            sketch.lines(here_m + half @ body_to_world, shade, bold=True)
        if len(self.context.flights) > 1:
            sketch.say(f"#{flight.system}", colours[0], here_m - (0, 0, 0.2 * scale))
        sketch.wanted_m.append(np.vstack([here_m + 0.5 * shapes.STAR, below_m]))
        return here_m[None]
