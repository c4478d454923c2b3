"""The window: menus, bars and docks around one context, repainted on one timer."""

import logging
import time
from functools import partial
from pathlib import Path
from typing import cast

from PySide6.QtCore import QByteArray, QEvent, QObject, QSize, Qt
from PySide6.QtGui import (
    QCloseEvent,
    QDragEnterEvent,
    QDropEvent,
    QResizeEvent,
    QShowEvent,
)
from PySide6.QtWidgets import QMainWindow, QToolBar, QToolButton

from gcs.views.stillness import is_still
from gcs.views.workspace import Workspace, load_workspace, workspace_path
from onboard.common.errors import MavdeckError
from onboard.common.stored import write_stored
from widgets.kit.context import Context
from widgets.kit.controls import add_action, button, menu_button
from widgets.kit.dialogs import confirm, window_title
from widgets.kit.panel import LAYOUTS
from widgets.panels.mission import MissionPanel
from widgets.window.command_bar import CommandBar
from widgets.window.docks import Docks
from widgets.window.file_menu import FileMenu
from widgets.window.help import show_about, show_keys
from widgets.window.pace import Pace
from widgets.window.playback_bar import PlaybackBar
from widgets.window.sources import SessionSources
from widgets.window.start_page import StartPage
from widgets.window.status_strip import StatusStrip
from widgets.window.top_bar import TopBar
from widgets.window.vehicle_box import VehicleBox
from widgets.window.view_menu import ViewMenu

_BARS_EVERY_S = 0.09
_DEFAULT_SIZE, _LEAST_SIZE = QSize(1600, 950), QSize(900, 480)


class MainWindow(QMainWindow):
    def __init__(self, record_dir: Path | None = None) -> None:
        super().__init__()
        self.context = Context()
        self._workspace_path: Path | None = workspace_path()
        self._workspace = self._load_workspace()
        self.context.limits = self._workspace.limits
        self._bars_due_s = self._settled_s = 0.0
        self._may_close = False
        self._last_layout = LAYOUTS[0]
        self.pace = Pace(self, self.refresh)
        self.sources = SessionSources(self, self.context, self._workspace, record_dir)
        self.commands = CommandBar(self.context)
        self.vehicle_box = VehicleBox(self.context)
        self.status_strip = StatusStrip(self.context)
        self.playback_bar = PlaybackBar(self.context)
        self.docks = Docks(self, self.context, self._workspace.layouts)
        self._deploy = partial(self.show_panel, "deployment")
        self.file_menu = FileMenu(self, self.sources, self._deploy)
        self.view_menu = ViewMenu(self, self.docks, self.show_layout, self.show_panel)
        self._build_menus()
        self._build_bars()
        self.setAcceptDrops(True)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)  # it could hide the commands
        self.setMinimumSize(_LEAST_SIZE)  # so no panel can push Land off the screen either
        self._take_place()
        if self._workspace.plots:
            self.context.plots.choose(self._workspace.plots)
        self.show_layout(self._last_layout)
        self.sources.opened.connect(self._suit_layout)
        self.sources.opened.connect(self._save_workspace)
        self.sources.left.connect(self.show_start_page)
        self.context.flight_changed.connect(self.pace.wake)

    def show_layout(self, name: str) -> None:
        self._last_layout = name
        if page := self.takeCentralWidget():
            page.deleteLater()
        self.docks.switch(name)
        self.view_menu.tick_layout()
        self.setFocus()
        self.pace.wake()
        self._refresh_bars()

    def show_panel(self, name: str) -> None:
        if self.docks.layout is None:
            self.show_layout(self._last_layout)
        self.docks.reveal(name)

    def show_start_page(self) -> None:
        self.docks.switch(None)
        self.view_menu.tick_layout()
        self.setCentralWidget(StartPage(self.sources, self._deploy))
        self.setFocus()

    def refresh(self) -> None:
        context, before_s = self.context, self.context.now_s
        with context.guard("the clock"):
            context.advance()
        if time.monotonic() >= self._bars_due_s:
            self._bars_due_s = time.monotonic() + _BARS_EVERY_S
            self._refresh_bars()
        if self.isMinimized():
            return
        self.docks.refresh()
        with context.guard("the pace"):
            if self._is_lively(before_s):
                self.pace.wake()

    def quit_now(self) -> None:
        self._may_close = True
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._may_close or not (self.sources.armed_vehicles() or self.context.has_unsaved_draft):
            self.pace.timer.stop()
            try:
                self.docks.remember()
                self._save_workspace()
            finally:
                self.sources.close()
            return
        event.ignore()
        leave = partial(self.sources.when_safe, self.quit_now)
        if self.context.has_unsaved_draft:
            confirm(self, "The mission has changes that are not saved in a file.", "Quit", leave)
        else:
            leave()

    def showEvent(self, event: QShowEvent) -> None:
        self.windowHandle().installEventFilter(self)
        self._settled_s = self._settled_s or time.monotonic() + 1.0

    def resizeEvent(self, event: QResizeEvent) -> None:
        """A layout that was saved maximised fits only once the window manager has done that."""
        super().resizeEvent(event)
        if event.spontaneous() and self.isMaximized() and time.monotonic() < self._settled_s:
            self.docks.restore()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """With the map's own window inside this one, Qt does not repaint what a dialog uncovers."""
        if event.type() == QEvent.Type.Expose:
            self.update()
        return False

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if _dropped_files(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        for path in _dropped_files(event)[:1]:
            if path.suffix.lower() in (".plan", ".waypoints"):
                self.show_panel("mission")
                cast(MissionPanel, self.docks.reveal("mission")).open_file(path)
            else:
                self.sources.open_log(path)

    def _is_lively(self, before_s: float) -> bool:
        context = self.context
        if context.playback:
            return context.now_s != before_s
        is_moving = any(not is_still(flight, context.now_s) for flight in context.flights)
        return is_moving or context.is_starting

    def _refresh_bars(self) -> None:
        """Each by itself, and the commands first, so that no fault leaves Land disabled."""
        for name, refresh in (
            ("the commands", self.commands.refresh),
            ("the list of vehicles", self.vehicle_box.refresh),
            ("the status strip", self.status_strip.refresh),
            ("the playback bar", self.playback_bar.refresh),
            ("the frame", self._refresh_frame),
        ):
            with self.context.guard(name):
                refresh()

    def _refresh_frame(self) -> None:
        session = self.context.session
        self.setWindowTitle(f"{window_title(session.title)} — Mavdeck" if session else "Mavdeck")
        self.file_menu.refresh()
        self._next_vehicle.setEnabled(len(self.context.flights) > 1)
        self._top_bar.refresh()

    def _suit_layout(self) -> None:
        unsuited, suited = ("Fly", "Review") if self.context.playback else ("Review", "Fly")
        name = suited if self._last_layout == unsuited else self._last_layout
        if name != self.docks.layout:
            self.show_layout(name)

    def _build_menus(self) -> None:
        bar = self.menuBar()
        bar.addMenu(self.file_menu)
        bar.addMenu(vehicle := self.commands.menu)
        vehicle.addSeparator()
        add_action(vehicle, "Ready to fly?", partial(self.show_panel, "readiness"), "Ctrl+Shift+R")
        self._next_vehicle = add_action(
            vehicle, "Next vehicle", self.vehicle_box.select_next, "Ctrl+Shift+N"
        )
        playback = bar.addMenu("&Playback")
        playback.addActions(self.playback_bar.commands)
        bar.addMenu(view := self.view_menu)
        menus, helping = [self.file_menu, vehicle, playback, view], bar.addMenu("&Help")
        add_action(helping, "Keys and mouse", partial(show_keys, self, menus), "F1")
        add_action(helping, "About Mavdeck", partial(show_about, self))

    def _build_bars(self) -> None:
        sources = [
            button("Connect…", self.sources.ask_link, "To a vehicle (Ctrl+K)"),
            menu_button("Simulate", self.file_menu.simulate, "Fly a simulated vehicle"),
            button("Open log…", self.sources.ask_log, "Replay a flight (Ctrl+O)"),
        ]
        layouts = [QToolButton() for _ in LAYOUTS]
        for control, action in zip(layouts, self.view_menu.layouts.actions(), strict=True):
            control.setDefaultAction(action)
        self._top_bar = TopBar([sources, layouts], [self.vehicle_box, self.commands])
        self._add_bar(self._top_bar)
        self.addToolBarBreak()
        self._add_bar(QToolBar("Status")).addWidget(self.status_strip)
        self._add_bar(self.playback_bar, Qt.ToolBarArea.BottomToolBarArea)

    def _add_bar(
        self, bar: QToolBar, area: Qt.ToolBarArea = Qt.ToolBarArea.TopToolBarArea
    ) -> QToolBar:
        bar.setObjectName(bar.windowTitle())
        bar.setMovable(False)
        self.addToolBar(area, bar)
        return bar

    def _take_place(self) -> None:
        """On a small screen only the window manager knows how much its title bar leaves."""
        if not self.restoreGeometry(QByteArray(self._workspace.geometry)):
            self.resize(_DEFAULT_SIZE)
        room = self.screen().availableSize()
        if self.width() > room.width() - 8 or self.height() > room.height() - 48:
            self.resize(self.size().boundedTo(room))
            self.setWindowState(self.windowState() | Qt.WindowState.WindowMaximized)

    def _load_workspace(self) -> Workspace:
        try:
            return load_workspace(workspace_path())
        except MavdeckError as error:
            self._workspace_path = None  # what cannot be read is not overwritten either
            self.context.announce(f"Layouts are neither loaded nor saved: {error}")
            return Workspace()

    def _save_workspace(self) -> None:
        plots = self.context.plots
        self._workspace.plots = plots.groups if plots.is_chosen else None
        self._workspace.limits = self.context.limits
        self._workspace.geometry = bytes(self.saveGeometry().data())
        try:
            if self._workspace_path:
                write_stored(self._workspace_path, self._workspace)
        except MavdeckError as error:
            logging.getLogger(__name__).warning("layouts were not saved: %s", error)


def _dropped_files(event: QDropEvent) -> list[Path]:
    return [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
