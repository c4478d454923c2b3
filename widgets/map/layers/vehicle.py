"""The vehicle, its setpoint, and a plumb line to the floor."""

from typing import Any

import numpy as np

from gcs.health import STALE_S
from gcs.telemetry.flight import Flight
from gcs.telemetry.state import Quantity, latest
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.protocol.modes import is_winged
from widgets import theme
from widgets.context import Context
from widgets.map.layer import Layer, Lines, MapTool, rgba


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
_CROSS = 0.12 * np.vstack([np.eye(3), -np.eye(3)])[[0, 3, 1, 4, 2, 5]]
_SHADOW = _ring(0, 0, 0.1)
_TRUE_SIZE_BELOW_M = 14.0  # in a wider view the vehicle is drawn larger than life


class VehicleLayer(Layer):
    title = "Vehicle and setpoint"
    order = 90

    def __init__(self, context: Context, node: Any) -> None:
        super().__init__(context, node)
        self._lines = Lines(node, width=2.0)

    def tools(self) -> list[MapTool]:
        return [
            MapTool("Go to", "Click the floor to fly there, at the present height", self._go_to)
        ]

    def refresh(self, flight: Flight) -> None:
        now_s = self.context.now_s
        position, attitude, setpoint = (
            latest(flight, quantity, now_s)
            for quantity in (Quantity.POSITION, Quantity.ATTITUDE, Quantity.POSITION_SETPOINT)
        )
        newest = position or attitude
        if newest is None:
            self._lines.draw(None)
            return
        scale = max(self.view_size_m / _TRUE_SIZE_BELOW_M, 1.0)
        here_m = np.array(position.values if position else rot.ZERO)
        below_m = here_m * (1, 1, 0)
        q = rot.from_euler(*attitude.values) if attitude else rot.IDENTITY
        body_to_world = scale * np.array(rot.to_matrix(q)).T
        is_fresh = now_s - newest.t_s <= STALE_S
        front, rear = _WINGS if is_winged(flight.vehicle_type) else _QUADROTOR
        parts = [
            (here_m + front @ body_to_world, rgba(theme.WARNING if is_fresh else theme.STALE)),
            (here_m + rear @ body_to_world, rgba(theme.TEXT if is_fresh else theme.STALE)),
            (np.vstack([here_m, below_m, below_m + scale * _SHADOW]), rgba(theme.MUTED, 0.5)),
        ]
        if setpoint and now_s - setpoint.t_s <= STALE_S:
            target_m = np.where(np.isfinite(setpoint.values), setpoint.values, here_m)
            parts.append((target_m + scale * _CROSS, rgba(theme.SETPOINT)))
        colours = np.vstack([np.tile(colour, (len(points), 1)) for points, colour in parts])
        self._lines.draw(np.vstack([points for points, _ in parts]), colours)

    def _go_to(self, north_m: float, east_m: float) -> None:
        vehicle, now_s = self.context.vehicle, self.context.now_s
        if vehicle is None:
            return
        for quantity in (Quantity.POSITION_SETPOINT, Quantity.POSITION):
            reading = latest(vehicle.flight, quantity, now_s)
            if reading and now_s - reading.t_s <= STALE_S and np.isfinite(reading.values[2]):
                vehicle.go_to(north_m, east_m, reading.values[2])
                return
        self.context.announce("Go to: the vehicle's height is not known")


LAYER = VehicleLayer
