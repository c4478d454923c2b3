"""The 3D map, with its views, layers and tools."""

import time
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QMenu, QToolButton

from gcs.telemetry.state import Quantity, history
from widgets.context import Context
from widgets.controls import ElidedLabel, button, column, label
from widgets.map.opengl import is_software, opengl_renderer
from widgets.panel import Panel, Slot

if TYPE_CHECKING:
    from widgets.map.canvas import MapCanvas
    from widgets.map.layer import MapTool

NO_OPENGL = "The 3D map needs OpenGL 2, which this display does not offer. All else works."
_DRAW_SHARE = 0.2  # of the time, at most: software OpenGL can take tens of milliseconds


class MapPanel(Panel):
    title = "Map"
    slots = {"Fly": Slot.CENTRE_TOP, "Review": Slot.RIGHT_TOP}
    order = 10
    refresh_hz = 20
    holds_opengl = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.canvas: MapCanvas | None = None
        self.tool_buttons: dict[str, QToolButton] = {}
        self._due_s = 0.0
        self._drawn: object = None
        self.note = ElidedLabel()
        if renderer := opengl_renderer():
            self._build(renderer)
        else:
            message = label(NO_OPENGL, muted=True, wrap=True)
            message.setAlignment(Qt.AlignmentFlag.AlignCenter)
            column(self, message)

    def reset(self) -> None:
        self._drawn = None
        if self.canvas:
            self.canvas.reset()
            self._choose_tool(
                self.canvas, None
            )  # a click meant for one vehicle must not move another

    def refresh(self) -> None:
        canvas, context = self.canvas, self.context
        if canvas is None or time.monotonic() < self._due_s:
            return
        self._due_s = time.monotonic() + canvas.draw_cost_s / _DRAW_SHARE
        drawn = (context.now_s, canvas.camera.scale_factor)
        if drawn != self._drawn:
            self._drawn = drawn
            canvas.refresh()
        self.follow_button.setChecked(canvas.is_following)
        for tool_button in self.tool_buttons.values():
            tool_button.setVisible(context.vehicle is not None)
        self.note.setText(self._describe(canvas))

    def _describe(self, canvas: "MapCanvas") -> str:
        flight, now_s = self.context.flight, self.context.now_s
        if flight is None:
            return "" if self.context.session else "Connect, simulate, or open a log"
        if canvas.tool:
            return canvas.tool.tip
        if not len(history(flight, Quantity.POSITION, now_s - 5, now_s + 5).t):
            return "No position at this time"
        return f"Grid {canvas.grid.cell_m:g} m · red north, green east"

    def _build(self, renderer: str) -> None:
        from widgets.map.canvas import MapCanvas  # vispy loads only where it can draw

        self.canvas = canvas = MapCanvas(self.context, antialias=not is_software(renderer))
        self.follow_button = button("Follow", self._follow, "Keep the vehicle centred (F)", True)
        self.top_button = button("Top", self._show_top, "From above, north up (T)", True)
        self.follow_button.setShortcut("F")
        self.top_button.setShortcut("T")
        fit = button("Fit", self._fit, "Bring everything into view")
        layers = button("Layers ▾", lambda: None)
        layers.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        layers.setMenu(menu := QMenu(layers))
        for layer in canvas.layers:
            action = menu.addAction(layer.title)
            action.setCheckable(True)
            action.setChecked(True)
            action.toggled.connect(partial(self._show_layer, canvas, layer.title))
            for tool in layer.tools():
                choose = partial(self._choose_tool, canvas, tool)
                self.tool_buttons[tool.label] = button(tool.label, choose, tool.tip, True)
        for control in (
            self.follow_button,
            self.top_button,
            fit,
            layers,
            *self.tool_buttons.values(),
        ):
            self.title_bar.addWidget(control)
        self.title_bar.addWidget(self.note, 1)
        canvas.native.setMinimumSize(120, 80)
        # In a window of its own, so that the rest need not pass through OpenGL at each repaint.
        QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontCreateNativeWidgetSiblings)
        canvas.native.setAttribute(Qt.WidgetAttribute.WA_DontCreateNativeAncestors)
        canvas.native.setAttribute(Qt.WidgetAttribute.WA_NativeWindow)
        column(self, canvas.native, stretch=canvas.native)

    def _follow(self) -> None:
        if self.canvas:
            self.canvas.is_following, self._drawn = self.follow_button.isChecked(), None
            self.canvas.is_fitting = False

    def _show_top(self) -> None:
        if self.canvas:
            self.canvas.show_from_top(self.top_button.isChecked())
            self._drawn = None

    def _fit(self) -> None:
        if self.canvas:
            self.canvas.is_following, self.canvas.is_fitting, self._drawn = False, True, None

    def _show_layer(self, canvas: "MapCanvas", title: str, is_shown: bool) -> None:
        (canvas.hidden.discard if is_shown else canvas.hidden.add)(title)
        self._drawn = None

    def _choose_tool(self, canvas: "MapCanvas", tool: "MapTool | None") -> None:
        canvas.tool = None if tool is canvas.tool else tool
        for text, tool_button in self.tool_buttons.items():
            tool_button.setChecked(canvas.tool is not None and text == canvas.tool.label)
        shape = Qt.CursorShape.CrossCursor if canvas.tool else Qt.CursorShape.ArrowCursor
        canvas.native.setCursor(shape)


PANEL = MapPanel
