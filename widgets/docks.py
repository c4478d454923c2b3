"""The panels as docks: their layouts, and refreshing those that can be seen."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtWidgets import QDockWidget, QFrame, QMainWindow, QTabBar, QTabWidget, QWidget

from gcs.health import Tone
from onboard.common.plugins import load_all_plugins
from widgets.context import Context
from widgets.controls import button, label, row
from widgets.panel import Panel, Slot

# Each column's share of the width, and its upper row's share of the height.
_SHAPES = {
    "Fly": ((0.22, 0.45), (0.52, 0.55), (0.26, 0.5)),
    "Tune": ((0.22, 0.4), (0.52, 0.6), (0.26, 0.5)),
    "Review": ((0.22, 0.6), (0.48, 0.7), (0.30, 0.58)),
}
_AREA = Qt.DockWidgetArea.LeftDockWidgetArea
_CONTENT_CHECK_S = 0.5
_BUSY_SHARE = 0.15  # no panel's refresh may take more of the time than this


class Dock(QDockWidget):
    def __init__(self, name: str, kind: type[Panel], context: Context) -> None:
        super().__init__(kind.title)
        self.setObjectName(name)
        self.kind = kind
        self.had_content = True
        self._context = context
        self._panel: Panel | None = None
        self._due_s = 0.0
        self.has_failed = False
        features = self.DockWidgetFeature.DockWidgetClosable
        if not kind.holds_opengl:  # a canvas that leaves its window loses its context
            features |= self.DockWidgetFeature.DockWidgetMovable
        self.setFeatures(features)
        close = button("×", self.close, "Close; the View menu brings it back")
        close.setObjectName("close")
        self._title_row = row(label(kind.title, muted=True), None, close, margin=0)
        self._title_row.setContentsMargins(8, 2, 2, 3)
        title_bar = QFrame()
        title_bar.setObjectName("title")
        title_bar.setLayout(self._title_row)
        self.setTitleBarWidget(title_bar)
        # An OpenGL widget that joins a shown window makes the window close and open again.
        self.setWidget(self.panel if kind.holds_opengl else QWidget())

    @property
    def panel(self) -> Panel:
        if self._panel is None:
            placeholder = self.widget()
            self._panel = self.kind(self._context)
            self._context.flight_changed.connect(self._panel.reset)
            self.setWidget(self._panel)
            self._title_row.insertSpacing(1, 6)
            self._title_row.insertLayout(2, self._panel.title_bar, 100)
            if placeholder is not None:
                placeholder.deleteLater()
        return self._panel

    def refresh_if_due(self, now_s: float) -> None:
        if now_s < self._due_s or self.visibleRegion().isEmpty():
            return
        started_s = time.thread_time()
        try:
            self.panel.refresh()
        except Exception as error:  # one view's fault must not freeze the others in flight
            if not self.has_failed:
                logging.getLogger(__name__).exception("the %s panel failed", self.kind.title)
            self.has_failed = True
            self._context.announce(f"Fault in {self.kind.title}: {error!r}", Tone.DANGER)
        rest_s = min((time.thread_time() - started_s) / _BUSY_SHARE, 0.5)
        self._due_s = now_s + max(0.9 / self.kind.refresh_hz, rest_s)


class Docks:
    def __init__(self, window: QMainWindow, context: Context, saved: dict[str, bytes]) -> None:
        self.layout: str | None = None
        self._window = window
        self._context = context
        self._saved = saved
        self._checked_s = 0.0
        modules = sorted(load_all_plugins("widgets.panels"), key=lambda module: module.PANEL.order)
        names = [module.__name__.rpartition(".")[2] for module in modules]
        self.by_name = {n: Dock(n, m.PANEL, context) for n, m in zip(names, modules, strict=True)}
        window.setDockOptions(
            QMainWindow.DockOption.AllowNestedDocks | QMainWindow.DockOption.AllowTabbedDocks
        )
        window.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        for dock in self.by_name.values():
            window.addDockWidget(_AREA, dock)

    def refresh(self) -> None:
        now_s = time.monotonic()
        if now_s - self._checked_s > _CONTENT_CHECK_S:
            self._checked_s = now_s
            self._follow_content()
            self._hide_stray_tabs()
        for dock in self.by_name.values():
            dock.refresh_if_due(now_s)

    def reveal(self, name: str) -> Panel:
        dock = self.by_name[name]
        dock.show()
        dock.raise_()
        return dock.panel

    def remember(self) -> None:
        if self.layout is not None:
            self._saved[self.layout] = bytes(self._window.saveState().data())

    def switch(self, layout: str) -> None:
        self.remember()
        self.layout = layout
        self.reset()
        if layout in self._saved:  # panels that it does not know keep their default place
            self._window.restoreState(QByteArray(self._saved[layout]))
            for dock in self.by_name.values():
                if not dock.had_content:
                    dock.hide()
                elif layout in dock.kind.slots and not dock.kind.has_content(None):
                    dock.show()

    def reset(self) -> None:
        """To the default arrangement of the present layout."""
        window, slots = self._window, self._by_slot()
        for dock in self.by_name.values():
            window.removeDockWidget(dock)
        columns = [[docks for slot, docks in slots.items() if slot.value[0] == i] for i in range(3)]
        for cells in filter(None, columns):
            window.addDockWidget(_AREA, cells[0][0], Qt.Orientation.Horizontal)
            cells[0][0].show()
        for cells in columns:
            if len(cells) > 1:
                window.splitDockWidget(cells[0][0], cells[1][0], Qt.Orientation.Vertical)
        for front, *others in slots.values():
            front.show()
            for dock in others:
                window.tabifyDockWidget(front, dock)
        for dock in self.by_name.values():
            dock.had_content = dock.kind.has_content(self._context.flight)
            dock.setVisible(dock.had_content and self.layout in dock.kind.slots)
        self._raise(self._fronts().values())
        self._share_space()

    def _by_slot(self) -> dict[Slot, list[Dock]]:
        slots = defaultdict(list)
        for dock in self.by_name.values():
            if self.layout in dock.kind.slots:
                slots[dock.kind.slots[self.layout]].append(dock)
        for dock in self.by_name.values():
            if self.layout not in dock.kind.slots:
                slots[Slot.CENTRE_TOP].append(dock)
        return {slot: slots[slot] for slot in Slot if slot in slots}

    def _fronts(self) -> dict[tuple[int, int], Dock]:
        shown = {s: [d for d in docks if not d.isHidden()] for s, docks in self._by_slot().items()}
        return {slot.value: docks[0] for slot, docks in shown.items() if docks}

    def _raise(self, docks: Iterable[Dock]) -> None:
        if layout := self._window.layout():
            layout.activate()  # or Qt, when it gets round to it, brings the last tab forward
        for dock in docks:
            dock.raise_()

    def _share_space(self) -> None:
        window, fronts = self._window, self._fronts()
        shape = _SHAPES[self.layout or "Fly"]
        shares = {column: shape[column][0] for column, _ in fronts}
        if 1 in shares:
            shares[1] += 1.0 - sum(shares.values())
        widths = [round(window.width() * shares[column]) for column, _ in fronts]
        window.resizeDocks(list(fronts.values()), widths, Qt.Orientation.Horizontal)
        heights = [round(window.height() * abs(row - shape[column][1])) for column, row in fronts]
        window.resizeDocks(list(fronts.values()), heights, Qt.Orientation.Vertical)

    def _hide_stray_tabs(self) -> None:
        """After a rearrangement Qt can leave a spare tab bar in the corner, over the menu."""
        direct = Qt.FindChildOption.FindDirectChildrenOnly
        for bar in self._window.findChildren(QTabBar, options=direct):
            if bar.pos().isNull():
                bar.hide()

    def _follow_content(self) -> None:
        docks, flight = self.by_name.values(), self._context.flight
        changed = [dock for dock in docks if dock.kind.has_content(flight) != dock.had_content]
        if not changed:
            return
        in_front = [dock for dock in docks if not dock.visibleRegion().isEmpty()]
        for dock in changed:
            dock.had_content = not dock.had_content
            dock.setVisible(dock.had_content and self.layout in dock.kind.slots)
        self._raise([*in_front, *(dock for dock in self._fronts().values() if dock in changed)])
        if self.layout not in self._saved or any(map(self._is_squeezed, changed)):
            self._share_space()

    def _is_squeezed(self, dock: Dock) -> bool:
        """A layout that was saved while a panel was away has kept no room for it."""
        slot = dock.kind.slots.get(self.layout or "")
        if slot is None or dock.isHidden():
            return False
        share = _SHAPES[self.layout or "Fly"][slot.value[0]][0]
        return dock.width() < 0.8 * share * self._window.width()
