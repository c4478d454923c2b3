"""Every message and field, with rates and present values. A tick plots a field."""

from collections.abc import Iterator, Sequence

from PySide6.QtCore import QMimeData, Qt
from PySide6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Table
from gcs.views.display import is_plottable, reading
from gcs.views.health import STALE_S
from gcs.views.traffic import usual_rate_hz
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import column, row, search_box, tooltip
from widgets.kit.panel import Panel, Slot
from widgets.kit.placeholder import Placeholder
from widgets.panels.plots import SERIES_MIME_TYPE

_NAME = Qt.ItemDataRole.UserRole
_RATE_SPAN_S = 4.0
_LEAST_RATE_HZ = 0.2  # of a slower message, the count is shown
_CHECKED, _UNCHECKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked
_MAX_OPENED = 25  # messages that a search opens by itself


class _Tree(QTreeWidget):
    def mimeData(self, items: Sequence[QTreeWidgetItem]) -> QMimeData:
        data = QMimeData()
        data.setData(SERIES_MIME_TYPE, "\0".join(item.data(0, _NAME) for item in items).encode())
        return data

    def items_in_view(self) -> Iterator[QTreeWidgetItem]:
        item = self.itemAt(0, 0)
        while item is not None and self.visualItemRect(item).top() < self.height():
            yield item
            item = self.itemBelow(item)


class InspectorPanel(Panel):
    title = "Inspector"
    slots = {"Fly": Slot.LEFT_BOTTOM, "Review": Slot.LEFT_TOP}
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.search = search_box("Search messages and fields", self._filter)
        self.tree = _Tree()
        self.tree.setColumnCount(2)
        self.tree.setHeaderHidden(True)
        self.tree.setIndentation(12)
        self.tree.setUniformRowHeights(True)
        self.tree.setDragEnabled(True)
        self.tree.setSelectionMode(self.tree.SelectionMode.ExtendedSelection)
        self.tree.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # names differ at their ends
        self.placeholder = Placeholder(self.tree)
        self.tree.header().setStretchLastSection(False)
        self.tree.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.tree.itemExpanded.connect(self._fill)
        self.tree.itemChanged.connect(self._take_tick)
        self.tree.itemDoubleClicked.connect(self._toggle)
        self._messages: dict[str, tuple[Table, QTreeWidgetItem]] = {}
        self._searched: dict[str, list[str]] = {}  # each message's series, in lower case
        self._words: list[str] = []
        column(self, row(self.search), self.tree)

    def reset(self) -> None:
        self.tree.clear()
        self._messages.clear()
        self._searched.clear()

    def refresh(self) -> None:
        flight = self.context.flight
        if flight is None:
            self.placeholder.say("Connect to a vehicle, or open a log, to see its messages.")
            return
        if new := [table for table in flight.store.tables() if table.name not in self._messages]:
            self._add_messages(new)
        at_s = self.context.now_s if self.context.cursor_s is None else self.context.cursor_s
        items = list(self.tree.items_in_view())
        for item in items:
            if item.parent() is None:
                self._show_rate(item, at_s)
            else:
                self._show_value(flight, item, at_s)
        has_values = any(item.parent() for item in items)
        self.tree.setColumnWidth(1, max(self.tree.width() // 3, 92) if has_values else 58)
        absence = "No message or field matches." if self._words else "No messages yet."
        self.placeholder.say("" if items else absence)

    def _add_messages(self, tables: list[Table]) -> None:
        for table in tables:
            item = _item(table.name, table.name)
            item.setFlags(Qt.ItemFlag.ItemIsEnabled)
            item.setChildIndicatorPolicy(QTreeWidgetItem.ChildIndicatorPolicy.ShowIndicator)
            self.tree.insertTopLevelItem(sum(name < table.name for name in self._messages), item)
            self._messages[table.name] = (table, item)
        if self.search.text():
            self._filter()

    def _fill(self, parent: QTreeWidgetItem) -> None:
        """Fields are listed only when wanted: a log can have thousands."""
        if parent.childCount():
            return
        table, _ = self._messages[parent.data(0, _NAME)]
        last_row = table.latest()
        for field in table.fields():
            name = f"{table.name}.{field}"
            item = _item(field, name)
            if is_plottable(table.column(last_row, field).values):
                item.setCheckState(0, _CHECKED if name in self.context.plots else _UNCHECKED)
            else:
                item.setFlags(Qt.ItemFlag.ItemIsEnabled)
            parent.addChild(item)
        self._filter_fields(parent)

    def _show_rate(self, item: QTreeWidgetItem, at_s: float) -> None:
        table, _ = self._messages[item.data(0, _NAME)]
        t = table.all_rows().t
        end = int(t.searchsorted(at_s, "right"))
        recent = end > 0 and at_s - t[end - 1] < _RATE_SPAN_S
        # A log's message has one rate from end to end; a live one shows what it has just now.
        t = t if self.context.playback else t[t.searchsorted(at_s - _RATE_SPAN_S) : end]
        rate_hz = usual_rate_hz(t)
        is_stream, digits = rate_hz >= _LEAST_RATE_HZ, int(rate_hz < 9.95)
        item.setText(1, f"{rate_hz:.{digits}f} Hz" if is_stream else f"{table.count:,} ×")
        item.setForeground(1, theme.colour(theme.MUTED if recent else theme.STALE))

    def _show_value(self, flight: Flight, item: QTreeWidgetItem, at_s: float) -> None:
        name = item.data(0, _NAME)
        t_s, text = reading(flight.store, name, at_s) or (-1e9, "–")
        item.setText(1, text)
        item.setToolTip(1, tooltip(text))
        item.setForeground(1, theme.colour(theme.STALE if at_s - t_s > STALE_S else theme.TEXT))
        if item.flags() & Qt.ItemFlag.ItemIsUserCheckable:
            item.setCheckState(0, _CHECKED if name in self.context.plots else _UNCHECKED)

    def _take_tick(self, item: QTreeWidgetItem, column: int) -> None:
        plots, flight, name = self.context.plots, self.context.flight, item.data(0, _NAME)
        is_ticked = item.checkState(0) == _CHECKED
        if column != 0 or flight is None or is_ticked == (name in plots):
            return
        if is_ticked:
            plots.add(flight, name)
        else:
            plots.remove(name)

    def _toggle(self, item: QTreeWidgetItem) -> None:
        if item.flags() & Qt.ItemFlag.ItemIsUserCheckable:
            item.setCheckState(0, _UNCHECKED if item.checkState(0) == _CHECKED else _CHECKED)

    def _matches(self, name: str) -> bool:
        return all(word in name for word in self._words)

    def _has_match(self, table: Table) -> bool:
        if table.name not in self._searched:
            self._searched[table.name] = [f"{table.name}.{f}".lower() for f in table.fields()]
        return any(map(self._matches, self._searched[table.name]))

    def _filter(self) -> None:
        self._words = self.search.text().lower().split()
        found = []
        for table, item in self._messages.values():
            item.setHidden(bool(self._words) and not self._has_match(table))
            found += [] if item.isHidden() else [item]
        for item in found:
            item.setExpanded(bool(self._words) and len(found) <= _MAX_OPENED)
            self._filter_fields(item)

    def _filter_fields(self, parent: QTreeWidgetItem) -> None:
        for child in filter(None, map(parent.child, range(parent.childCount()))):
            child.setHidden(not self._matches(child.data(0, _NAME).lower()))


def _item(text: str, name: str) -> QTreeWidgetItem:
    item = QTreeWidgetItem([text, ""])
    item.setData(0, _NAME, name)
    item.setToolTip(0, tooltip(name))
    item.setTextAlignment(1, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    return item
