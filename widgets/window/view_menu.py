"""The View menu: the layouts, and every panel."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QActionGroup
from PySide6.QtWidgets import QMenu, QWidget

from widgets.kit.controls import add_action
from widgets.kit.panel import LAYOUTS
from widgets.window.docks import Docks


class ViewMenu(QMenu):
    def __init__(
        self,
        window: QWidget,
        docks: Docks,
        show_layout: Callable[[str], object],
        show_panel: Callable[[str], object],
    ) -> None:
        super().__init__("&View", window)
        self._window, self._docks, self._show_panel = window, docks, show_panel
        self.layouts = QActionGroup(self)
        for number, name in enumerate(LAYOUTS, 1):
            action = add_action(self, name, partial(show_layout, name), keys := f"Ctrl+{number}")
            action.setCheckable(True)
            action.setToolTip(f"The {name} layout ({keys})")
            self.layouts.addAction(action)
        add_action(self, "Reset this layout", docks.reset)
        add_action(self, "Enlarge the map", partial(docks.toggle_enlarged, "map"), "Ctrl+M")
        add_action(self, "Full screen", self._toggle_full_screen, "F11")
        self.addSeparator()
        for name, dock in sorted(docks.by_name.items(), key=lambda item: item[1].kind.title):
            action = add_action(self, dock.kind.title, partial(self._toggle_panel, name))
            action.setCheckable(True)
            self.aboutToShow.connect(lambda a=action, d=dock: a.setChecked(d.is_in_front))

    def tick_layout(self) -> None:
        for name, action in zip(LAYOUTS, self.layouts.actions(), strict=True):
            action.setChecked(name == self._docks.layout)

    def _toggle_panel(self, name: str) -> None:
        """One that is behind another's tab comes forward."""
        if self._docks.by_name[name].is_in_front:
            self._docks.by_name[name].close()
        else:
            self._show_panel(name)

    def _toggle_full_screen(self) -> None:
        self._window.setWindowState(self._window.windowState() ^ Qt.WindowState.WindowFullScreen)
