"""The panels as docks: their layouts, and refreshing those that can be seen."""

import time
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtWidgets import QMainWindow, QTabBar, QTabWidget

from widgets.kit.context import Context
from widgets.kit.panel import Panel, Slot
from widgets.panels.table import PANELS
from widgets.window.dock import Dock

# Each column's share of the width, and its upper row's share of the height.
_SHAPES = {
    "Fly": ((0.23, 0.5), (0.53, 0.58), (0.24, 0.5)),
    "Tune": ((0.19, 0.45), (0.56, 0.52), (0.25, 0.5)),
    "Review": ((0.22, 0.6), (0.48, 0.7), (0.30, 0.58)),
}
_AREA = Qt.DockWidgetArea.LeftDockWidgetArea
_CONTENT_CHECK_S = 0.5
_LEAST_SHARE = 0.1
_LIGHT_S = 0.001


class Docks:
    def __init__(self, window: QMainWindow, context: Context, saved: dict[str, bytes]) -> None:
        self.layout: str | None = None
        self._window = window
        self._context = context
        self._saved = saved
        self._checked_s = 0.0
        self._widths: list[float] = []  # each column's share, as it was when last in view
        self._roomless: set[Dock] = set()  # the layout has never shown them
        self._lent: tuple[Dock, Dock, int] | None = None  # whose place, to which, and how wide
        self._before_enlarging: QByteArray | None = None
        self.by_name = {name: Dock(name, kind, context) for name, kind in PANELS.items()}
        window.setDockOptions(
            QMainWindow.DockOption.AllowNestedDocks | QMainWindow.DockOption.AllowTabbedDocks
        )
        window.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        for name, dock in self.by_name.items():
            window.addDockWidget(_AREA, dock)
            dock.enlarge_asked.connect(partial(self.toggle_enlarged, name))
        context.panel_wanted.connect(self._bring_forward)
        context.panel_swapped.connect(self._swap)

    def refresh(self) -> None:
        """Heavy panels take turns, so that keys and clicks get a hearing between them."""
        now_s, has_had_heavy = time.monotonic(), False
        if self.layout is None:
            return
        if now_s - self._checked_s > _CONTENT_CHECK_S:
            with self._context.guard("the layout"):
                self._checked_s = now_s
                self._follow_content()
                self._hide_stray_tabs()
        for dock in sorted(self.by_name.values(), key=lambda dock: dock.due_s):
            is_heavy = dock.cost_s > _LIGHT_S and now_s - dock.due_s < _CONTENT_CHECK_S / 2
            if dock.due_s <= now_s and not (is_heavy and has_had_heavy) and dock.is_in_front:
                dock.refresh(now_s)
                has_had_heavy |= is_heavy

    def reveal(self, name: str) -> Panel:
        dock = self.by_name[name]
        if dock.isHidden():
            self._shrink()
        dock.show()
        dock.raise_()
        return dock.panel

    def toggle_enlarged(self, name: str) -> None:
        """One panel fills the window, for now: the layout stays as it was."""
        if self._before_enlarging is not None or self.layout is None:
            self._shrink()
            return
        self._before_enlarging = self._window.saveState()
        for other, dock in self.by_name.items():
            dock.setVisible(other == name)
        self.by_name[name].show_enlarged(True)

    def remember(self) -> None:
        if self.layout is not None and self._window.isVisible():
            state = self._before_enlarging or self._window.saveState()
            self._saved[self.layout] = bytes(state.data())

    def switch(self, layout: str | None) -> None:
        """None puts every panel away."""
        self.remember()
        self.layout = layout
        self.restore()

    def restore(self) -> None:
        """To the present layout as it was saved."""
        layout, window = self.layout, self._window
        self._arrange()
        if layout in self._saved:  # panels that it does not know keep their default place
            # For a window that is yet to be shown maximised, Qt would keep pointers to this
            # arrangement, and crash on them if another came first.
            state = window.windowState()
            window.setWindowState(state if window.isVisible() else Qt.WindowState.WindowNoState)
            window.restoreState(QByteArray(self._saved[layout]))
            window.setWindowState(state)
            self._raise([])
            for dock in self.by_name.values():
                if layout in dock.kind.slots and not dock.kind.has_content(None):
                    dock.had_content = not dock.isHidden()
            self._roomless = {dock for dock in self.by_name.values() if not dock.had_content}
            self._follow_content()

    def reset(self) -> None:
        """To the default arrangement of the present layout."""
        self._saved.pop(self.layout or "", None)
        self._arrange()

    def _arrange(self) -> None:
        self._shrink()
        window, slots = self._window, self._by_slot()
        for dock in self.by_name.values():
            window.removeDockWidget(dock)
        if self.layout is None:
            return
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
            dock.had_content = dock.has_content()
            dock.setVisible(dock.had_content and self.layout in dock.kind.slots)
        self._roomless = {dock for dock in self.by_name.values() if not dock.had_content}
        self._raise(self._fronts().values())
        self._widths = [width for width, _ in _SHAPES[self.layout]]
        self._share_width()
        for column in range(3):
            self._share_height(column)

    def _bring_forward(self, name: str) -> None:
        """Unless the user has closed it, or it would cover the map."""
        dock = self.by_name[name]
        if not dock.isHidden() and dock not in self._window.tabifiedDockWidgets(
            self.by_name["map"]
        ):
            dock.raise_()

    def _swap(self, name: str, for_name: str) -> None:
        """As a tab in front of the other, unless the user has given it a place of its own."""
        dock, other = self.by_name[name], self.by_name[for_name]
        if dock.isHidden():
            if other.isHidden() or self.layout not in other.kind.slots:
                return
            self._lent = (other, dock, other.width())
            self._window.tabifyDockWidget(other, dock)
            dock.show()
        elif self._lent and self._lent[:2] == (dock, other):  # the map needs a wider column
            other.hide()
            self._raise([dock])
            self._window.resizeDocks([dock], [self._lent[2]], Qt.Orientation.Horizontal)
            self._lent = None
        if dock in self._window.tabifiedDockWidgets(other):
            self._raise([dock])

    def _shrink(self) -> None:
        state, self._before_enlarging = self._before_enlarging, None
        if state is not None:
            self._window.restoreState(state)
            for dock in self.by_name.values():
                dock.show_enlarged(False)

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

    def _share_width(self) -> None:
        """The middle column gets what the others leave."""
        fronts = self._fronts()
        shares = {column: self._widths[column] for column, _ in fronts}
        if 1 in shares:
            shares[1] += 1.0 - sum(shares.values())
        widths = [round(self._window.width() * shares[column]) for column, _ in fronts]
        self._window.resizeDocks(list(fronts.values()), widths, Qt.Orientation.Horizontal)

    def _share_height(self, column: int) -> None:
        upper, full = _SHAPES[self.layout or "Fly"][column][1], self._window.height()
        rows = {row: dock for (each, row), dock in self._fronts().items() if each == column}
        heights = [round(full * abs(row - upper)) for row in rows]
        self._window.resizeDocks(list(rows.values()), heights, Qt.Orientation.Vertical)

    def _hide_stray_tabs(self) -> None:
        """After a rearrangement Qt can leave a spare tab bar in view, under no dock."""
        spans = {(dock.x(), dock.width()) for dock in self.by_name.values() if not dock.isHidden()}
        direct = Qt.FindChildOption.FindDirectChildrenOnly
        for bar in self._window.findChildren(QTabBar, options=direct):
            if bar.pos().isNull() or (bar.x() >= 0 and (bar.x(), bar.width()) not in spans):
                bar.hide()

    def _follow_content(self) -> None:
        docks = self.by_name.values()
        if self._before_enlarging is not None:
            if not all(dock.isHidden() for dock in docks):
                return
            self._shrink()
        changed = [dock for dock in docks if dock.has_content() != dock.had_content]
        if not changed:
            return
        in_front = [dock for dock in docks if dock.is_in_front]
        for (column, _), dock in self._fronts().items():
            self._widths[column] = max(dock.width() / self._window.width(), _LEAST_SHARE)
        for dock in changed:
            dock.had_content = not dock.had_content
            dock.setVisible(dock.had_content and self.layout in dock.kind.slots)
        self._raise([*in_front, *(dock for dock in self._fronts().values() if dock in changed)])
        self._share_width()
        for (column, _), dock in self._fronts().items():
            if dock in self._roomless:
                self._roomless.remove(dock)
                self._share_height(column)
