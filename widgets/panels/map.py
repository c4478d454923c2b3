"""The 3D map, with its views, layers and tools."""

import time
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtGui import QShortcut
from PySide6.QtWidgets import QMenu, QToolButton

from widgets.kit.context import Context
from widgets.kit.controls import ElidedLabel, add_action, button, column, label, menu_button
from widgets.kit.panel import Panel, Slot
from widgets.map.layers.grid import cell_size_m
from widgets.map.opengl import opengl_renderer
from widgets.map.tools import TOOLS, Tool

if TYPE_CHECKING:
    from widgets.map.view import MapWidget

NO_OPENGL = "The 3D map needs OpenGL 2, which this display does not offer. All else works."
_DRAW_SHARE = 0.2  # of the time, at most: software OpenGL can take tens of milliseconds


class MapPanel(Panel):
    title = "Map"
    slots = {"Fly": Slot.CENTRE_TOP, "Review": Slot.RIGHT_TOP}
    refresh_hz = 15
    holds_opengl = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.view: MapWidget | None = None
        self.tool_buttons: dict[str, QToolButton] = {}
        self._tools = [kind(context) for kind in TOOLS]
        self._due_s = 0.0
        self.note = ElidedLabel()
        if opengl_renderer():
            self._build()
        else:
            message = label(NO_OPENGL, muted=True, wrap=True)
            message.setAlignment(Qt.AlignmentFlag.AlignCenter)
            column(self, message)

    def reset(self) -> None:
        if self.view:
            self._choose_tool(self.view, None)  # a click meant for one must not move another
            self.view.reset()
        for tool in self._tools:
            tool.reset()

    def refresh(self) -> None:
        view = self.view
        if view is None or time.monotonic() < self._due_s:
            return
        self._due_s = time.monotonic() + view.canvas.draw_cost_s / _DRAW_SHARE
        view.refresh()
        self.follow_button.setChecked(view.is_following)
        for tool in self._tools:
            self.tool_buttons[tool.label].setVisible(tool.is_offered)
        if place_m := view.pointer and view.camera.place_at(view.pointer):
            self.note.setText("N {:z.2f}  E {:z.2f} m".format(*place_m))
        else:
            self.note.setText(f"Grid {cell_size_m(view.camera.size_m):g} m")

    def _build(self) -> None:
        from widgets.map.view import MapWidget  # vispy loads only where it can draw

        self.view = view = MapWidget(self.context)
        self.follow_button = button(
            "Follow", partial(self._follow, view), "Keep it centred (F)", True
        )
        self.top_button = button("Top", partial(self._show_top, view), "North up (T)", True)
        fit = button("Fit", view.fit, "Keep everything in view (Z)")
        for control, key in ((self.follow_button, "F"), (self.top_button, "T"), (fit, "Z")):
            control.setShortcut(key)
            self.title_bar.addWidget(control)
        menu = QMenu(self)
        for layer in reversed(view.layers):
            toggle = partial(view.hidden_layers.symmetric_difference_update, [layer.title])
            action = add_action(menu, layer.title, toggle, tip=layer.legend)
            action.setCheckable(True)
            action.setChecked(True)
        self.title_bar.addWidget(menu_button("Layers", menu, "Point at one for its legend"))
        self.title_bar.addSpacing(8)
        for tool in self._tools:
            choose = partial(self._choose_tool, view, tool)
            self.tool_buttons[tool.label] = button(tool.label, choose, tool.tip, True)
            self.title_bar.addWidget(self.tool_buttons[tool.label])
        self.title_bar.addSpacing(12)
        for option in (option for tool in self._tools for option in tool.controls):
            self.title_bar.addWidget(option)
            option.hide()
        self.title_bar.addWidget(self.note, 1)
        self._escape = QShortcut(Qt.Key.Key_Escape, self, partial(self._choose_tool, view, None))
        self._escape.setEnabled(False)
        column(self, view.canvas.native, stretch=view.canvas.native)

    def _follow(self, view: "MapWidget") -> None:
        view.is_following = self.follow_button.isChecked()
        view.is_fitting = not view.is_following

    def _show_top(self, view: "MapWidget") -> None:
        view.look_through(replace(view.camera, is_top=self.top_button.isChecked()))
        if view.is_fitting:
            view.fit()

    def _choose_tool(self, view: "MapWidget", chosen: Tool | None) -> None:
        view.tool = chosen = None if chosen is view.tool else chosen
        for tool in self._tools:
            self.tool_buttons[tool.label].setChecked(tool is chosen)
            for control in tool.controls:
                control.setVisible(tool is chosen)
        view.setCursor(Qt.CursorShape.CrossCursor if chosen else Qt.CursorShape.ArrowCursor)
        self._escape.setEnabled(chosen is not None)
        if chosen and chosen.panel:
            self.context.panel_wanted.emit(chosen.panel)
