"""The map's view: its layers, its camera, and what the mouse does."""

import math
from dataclasses import replace

import numpy as np
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QMouseEvent, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import QApplication

from gcs.telemetry.flight import Flight
from gcs.telemetry.state import Quantity, latest
from gcs.views.map_camera import MapCamera, Pixel
from onboard.common.errors import MavdeckError
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import column
from widgets.map.canvas import MapCanvas
from widgets.map.layers.table import LAYERS
from widgets.map.lettering import Lettering
from widgets.map.sketch import Sketch, Words
from widgets.map.tools import Drag, Tool

_CLICK_PIXELS = 4
_LEFT = Qt.MouseButton.LeftButton


class MapWidget(Lettering):
    """It keeps everything in view until the user moves the camera, or has it follow the vehicle."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self.camera = MapCamera()
        self.is_following, self.is_fitting = False, True
        self.tool: Tool | None = None
        self.pointer: Pixel | None = None
        self.hidden_layers: set[str] = set()
        self.sketch = self._new_sketch()
        self._context = context
        self._pressed: Pixel | None = None  # while it may yet be a click
        self._drag: Drag | None = None
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # from a text field, so that keys work
        self.canvas = MapCanvas()
        native = self.canvas.native
        native.setMinimumSize(120, 80)
        native.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        # In a window of its own, so that the rest need not pass through OpenGL at each repaint.
        # Its dock gets one too, or the picture would stay put when the dock goes behind a tab.
        QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontCreateNativeWidgetSiblings)
        native.setAttribute(Qt.WidgetAttribute.WA_NativeWindow)
        column(native, self)
        self.reset()

    def reset(self) -> None:
        """Without a flight there is still a floor to draw a mission on."""
        flight = self._context.flight or Flight(0)
        self.layers = [kind(self._context, flight) for kind in LAYERS]
        self.is_fitting, self._drag, self._pressed = not self.is_following, None, None

    def refresh(self) -> None:
        context, self.sketch = self._context, self._new_sketch()
        for layer in self.layers:
            if layer.title not in self.hidden_layers:
                with context.guard(f"the map's layer {layer.title}"):
                    layer.draw(self.sketch)
        if self.tool and self.pointer and (place_m := self.camera.place_at(self.pointer)):
            self.tool.preview(self.sketch, *place_m)
        self.canvas.show_sketch(self.sketch)
        followed = context.flight if self.is_following and self._drag is None else None
        if followed and (position := latest(followed, Quantity.POSITION, context.now_s)):
            self.camera = self.camera.centred(position.values)
        elif self.is_fitting and self.tool is None:  # the floor must not slide from under a tool
            self.fit()
        self.look_through(self.camera)

    def fit(self) -> None:
        self.is_following, self.is_fitting = False, True
        self.look_through(self.camera.fitted(np.vstack([np.empty((0, 3)), *self.sketch.wanted_m])))

    def look_through(self, camera: MapCamera) -> None:
        self.camera = camera
        self.canvas.look_through(camera)
        hint = f"{self.tool.tip}. Esc ends" if self.tool else ""
        self.letter(camera, self.sketch.words, Words(hint, theme.ACCENT, None))

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.look_through(
            replace(self.camera, pixels=(max(self.width(), 1), max(self.height(), 1)))
        )

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.pointer = self._pressed = pixel = _pixel(event)
        is_plain = event.buttons() == _LEFT and not event.modifiers()
        self._drag = self.tool.grab(self.camera, pixel) if self.tool and is_plain else None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """Its first click has acted already."""

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        before, pixel = self.pointer, _pixel(event)
        if self._pressed and math.dist(pixel, self._pressed) <= _CLICK_PIXELS:
            return
        self.pointer, self._pressed = pixel, None
        if not event.buttons() or before is None:
            return
        right, down = pixel[0] - before[0], pixel[1] - before[1]
        if self._drag:
            self._drag.follow(self.camera, pixel)
        elif event.buttons() == _LEFT and not self.camera.is_top and not event.modifiers():
            self.look_through(self.camera.turned(right, down))
        else:
            self.is_fitting = self.is_following = False
            self.look_through(self.camera.panned(right, down))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        is_click = self._pressed and not self._drag and event.button() == _LEFT
        self._pressed = self._drag = None
        if is_click and self.tool and (place_m := self.camera.place_at(_pixel(event))):
            try:
                self.tool.click(*place_m)
            except MavdeckError as error:
                self._context.announce(f"{self.tool.label}: {error}")

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.is_fitting, about = False, None if self.is_following else _pixel(event)
        self.look_through(self.camera.zoomed(0.87 ** (event.angleDelta().y() / 120), about))

    def leaveEvent(self, event: QEvent) -> None:
        self.pointer = None

    def _new_sketch(self) -> Sketch:
        return Sketch(self.camera.size_m, self.camera.pixel_m, self.camera.centre_m)


def _pixel(event: QMouseEvent | QWheelEvent) -> Pixel:
    return event.position().x(), event.position().y()
