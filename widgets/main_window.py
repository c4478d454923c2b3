"""The window: menus, bars and docks around one context, repainted on one timer."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, Qt, QTimer
from PySide6.QtGui import (
    QAction,
    QActionGroup,
    QCloseEvent,
    QDragEnterEvent,
    QDropEvent,
    QKeySequence,
)
from PySide6.QtWidgets import (
    QComboBox,
    QMainWindow,
    QMenu,
    QSizePolicy,
    QToolBar,
    QToolButton,
    QWidget,
)

from gcs.workspace import Workspace, load_workspace, workspace_path
from onboard.common.errors import MavdeckError
from onboard.common.paths import resource_names
from onboard.common.stored import write_stored
from widgets.command_bar import CommandBar
from widgets.context import Context
from widgets.controls import button
from widgets.docks import Docks
from widgets.panel import LAYOUTS
from widgets.playback_bar import PlaybackBar
from widgets.sources import Sources
from widgets.status_strip import StatusStrip

_FRAME_MS, _IDLE_FRAME_MS = 33, 250
_FRAMES_PER_STATUS = 3
_DEFAULT_SIZE = (1600, 950)


class MainWindow(QMainWindow):
    def __init__(self, record_dir: Path | None = None) -> None:
        super().__init__()
        self.context = Context()
        self._workspace_path: Path | None = workspace_path()
        self._workspace = self._load_workspace()
        self._frames = 0
        self._may_close = False
        self.sources = Sources(self, self.context, self._workspace, record_dir)
        self.commands = CommandBar(self.context)
        self.status_strip = StatusStrip(self.context)
        self.playback_bar = PlaybackBar(self.context)
        self.docks = Docks(self, self.context, self._workspace.layouts)
        self.vehicle_box = QComboBox()
        self._layout_actions = QActionGroup(self)
        self._build_menus()
        self._build_bars()
        self.setAcceptDrops(True)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)  # it could hide the commands

        if not self.restoreGeometry(QByteArray(self._workspace.geometry)):
            room = self.screen().availableSize()
            self.resize(min(room.width(), _DEFAULT_SIZE[0]), min(room.height(), _DEFAULT_SIZE[1]))
        if self._workspace.plots:
            self.context.plots.choose(self._workspace.plots)
        self.show_layout("Fly")
        self.sources.opened.connect(self._suit_layout)
        self._timer = QTimer(self, interval=_FRAME_MS)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()

    def show_layout(self, name: str) -> None:
        self._layout_actions.actions()[LAYOUTS.index(name)].setChecked(True)
        self.docks.switch(name)
        self._refresh_bars()

    def refresh(self) -> None:
        context = self.context
        context.advance()
        self._frames += 1
        if context.flight is None or self._frames % _FRAMES_PER_STATUS == 0:
            self._refresh_bars()
        if not self.isMinimized():
            self.docks.refresh()
        interval_ms = _FRAME_MS if context.flight else _IDLE_FRAME_MS
        if self._timer.interval() != interval_ms:
            self._timer.setInterval(interval_ms)

    def quit_now(self) -> None:
        self._may_close = True
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.sources.armed_vehicles() and not self._may_close:
            event.ignore()
            self.sources.when_safe(self.quit_now)
            return
        self._timer.stop()
        self._save_workspace()
        self.sources.close()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.sources.open_log(Path(event.mimeData().urls()[0].toLocalFile()))

    def _refresh_bars(self) -> None:
        session, flight = self.context.session, self.context.flight
        self.setWindowTitle(f"{session.title} — Mavdeck" if session else "Mavdeck")
        flights = session.flights() if session else []
        labels = [f.label for f in flights] or ["No vehicle"]
        box = self.vehicle_box
        if labels != [box.itemText(i) for i in range(box.count())]:
            box.clear()
            box.addItems(labels)
            box.setEnabled(bool(flights))
        if flight in flights and not box.view().isVisible():
            box.setCurrentIndex(flights.index(flight))
        self.commands.refresh()
        self.status_strip.refresh()
        self.playback_bar.refresh()

    def _select_vehicle(self, index: int) -> None:
        if self.context.session:
            self.context.select(self.context.session.flights()[index])

    def _suit_layout(self) -> None:
        if self.context.playback and self.docks.layout == "Fly":
            self.show_layout("Review")
        elif not self.context.playback and self.docks.layout == "Review":
            self.show_layout("Fly")

    def _build_menus(self) -> None:
        sources = self.sources
        menu = self.menuBar().addMenu("&File")
        _add(menu, "Connect…", "Ctrl+K", sources.ask_link)
        self._simulate_menu = menu.addMenu("Simulate")
        for name in resource_names("scenario"):
            _add(
                self._simulate_menu,
                name,
                "",
                partial(sources.when_safe, partial(sources.simulate, name)),
            )
        self._simulate_menu.addSeparator()
        _add(self._simulate_menu, "From a file…", "", sources.ask_scenario)
        _add(menu, "Open log…", "Ctrl+O", sources.ask_log)
        datasets = menu.addMenu("Replay a data set")
        for estimator in ("keyframe-slam", "ekf-slam", "visual-odometry", "flow-direction"):
            choices = datasets.addMenu(estimator)
            _add(choices, "Folder…", "", partial(sources.ask_dataset, estimator, True))
            _add(choices, "MCAP or ROS bag…", "", partial(sources.ask_dataset, estimator, False))
        _add(menu, "Review the recording", "Ctrl+R", sources.open_recording)
        _add(menu, "Export log…", "Ctrl+E", sources.ask_export)
        menu.addSeparator()
        _add(menu, "Disconnect or close log", "Ctrl+W", partial(sources.when_safe, sources.close))
        _add(menu, "Quit", "Ctrl+Q", self.close)

        self.menuBar().addMenu("V&ehicle").addActions(self.commands.commands)
        self.menuBar().addMenu("&Playback").addActions(self.playback_bar.commands)

        menu = self.menuBar().addMenu("&View")
        for number, name in enumerate(LAYOUTS, 1):
            action = _add(menu, name, f"Ctrl+{number}", partial(self.show_layout, name))
            action.setCheckable(True)
            action.setToolTip(f"The {name} layout (Ctrl+{number})")
            self._layout_actions.addAction(action)
        _add(menu, "Reset this layout", "", self.docks.reset)
        menu.addSeparator()
        for dock in sorted(self.docks.by_name.values(), key=lambda dock: dock.kind.title):
            dock.toggleViewAction().triggered.connect(dock.raise_)
            menu.addAction(dock.toggleViewAction())

    def _build_bars(self) -> None:
        bar = self._add_bar(QToolBar("Commands"))
        simulate = button("Simulate ▾", lambda: None, "Fly a simulated vehicle")
        simulate.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        simulate.setMenu(self._simulate_menu)
        bar.addWidget(button("Connect…", self.sources.ask_link, "To a vehicle (Ctrl+K)"))
        bar.addWidget(simulate)
        bar.addWidget(button("Open log…", self.sources.ask_log, "Replay a flight (Ctrl+O)"))
        bar.addSeparator()
        bar.addActions(self._layout_actions.actions())
        spacer = QWidget()
        spacer.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        bar.addWidget(spacer)
        self.vehicle_box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.vehicle_box.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.vehicle_box.setToolTip("The vehicle that is shown and commanded")
        self.vehicle_box.activated.connect(self._select_vehicle)
        bar.addWidget(self.vehicle_box)
        bar.addWidget(self.commands)
        # A narrower window would fold Land and the emergency stop away.
        self.setMinimumWidth(bar.sizeHint().width() + 70)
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

    def _load_workspace(self) -> Workspace:
        try:
            return load_workspace(workspace_path())
        except MavdeckError as error:
            self._workspace_path = None  # what cannot be read is not overwritten either
            self.context.announce(f"Layouts are neither loaded nor saved: {error}")
            return Workspace()

    def _save_workspace(self) -> None:
        self.docks.remember()
        plots = self.context.plots
        self._workspace.plots = plots.groups if plots.is_chosen else None
        self._workspace.geometry = bytes(self.saveGeometry().data())
        try:
            if self._workspace_path:
                write_stored(self._workspace_path, self._workspace)
        except MavdeckError as error:
            logging.getLogger(__name__).warning("layouts were not saved: %s", error)


def _add(menu: QMenu, text: str, keys: str, act: Callable[[], object]) -> QAction:
    action = menu.addAction(text)
    action.setShortcut(QKeySequence(keys))
    action.triggered.connect(lambda: act())
    return action
