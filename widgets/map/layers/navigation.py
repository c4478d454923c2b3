"""The scan, the goal, the planned route, the chosen trajectory, and the navigator's situation."""

from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from gcs import map_shapes as shapes
from gcs.telemetry.flight import Flight
from gcs.telemetry.navigation import Navigation, navigation_at, scan_at
from gcs.telemetry.state import Quantity, latest
from widgets import theme
from widgets.context import Context
from widgets.controls import label
from widgets.map.layer import Layer, Lines, rgba

_SCAN, _ROUTE, _TRAJECTORY = rgba(theme.CURVES[1]), rgba(theme.CURVES[5]), rgba(theme.CURVES[4])


class NavigationLayer(Layer):
    title = "Scan and route"
    order = 70

    def __init__(self, context: Context, node: Any) -> None:
        super().__init__(context, node)
        self.caption: QLabel | None = None
        self._lines = Lines(node, width=2.0)
        node.events.update.connect(self._hide_with_node)

    def refresh(self, flight: Flight) -> None:
        now_s, size_m = self.context.now_s, self.view_size_m
        parts = []
        if (scan_m := scan_at(flight, now_s)) is not None:
            parts.append((shapes.crosses(scan_m, 0.007 * size_m), _SCAN))
        navigation, position = (
            navigation_at(flight, now_s),
            latest(flight, Quantity.POSITION, now_s),
        )
        if navigation and position:
            goal_m, route_m, trajectory_m = (
                shapes.at_down(places_m, position.values[2]) for places_m in navigation[2:]
            )
            parts.append((shapes.strip(route_m), _ROUTE))
            parts.append((shapes.pins(goal_m, 0.015 * size_m), _ROUTE))
            parts.append((shapes.strip(trajectory_m), _TRAJECTORY))
        self._lines.draw(*shapes.joined(parts))
        self._say(navigation)

    def _say(self, navigation: Navigation | None) -> None:
        if self.caption is None and navigation:
            self.caption = label()
            self.caption.setParent(self.node.canvas.native)
            self.caption.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            self.caption.move(8, 6)
        if self.caption is None:
            return
        if navigation and navigation.words != self.caption.text():
            colour = theme.WARNING if navigation.is_tight else theme.TEXT
            self.caption.setStyleSheet(f"color: {colour}; background: transparent")
            self.caption.setText(navigation.words)
            self.caption.adjustSize()
        self.caption.setVisible(navigation is not None)

    def _hide_with_node(self, _: object) -> None:
        if self.caption is not None and not self.node.visible:
            self.caption.hide()


LAYER = NavigationLayer
