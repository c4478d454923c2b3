"""A table model over a plain list, for panels that only say what each cell holds."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtWidgets import QTableView

from widgets.kit import theme
from widgets.kit.controls import one_line, tooltip

T = TypeVar("T")
Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_Role = Qt.ItemDataRole


class Cell(NamedTuple):
    text: str
    colour: str = theme.TEXT
    tip: str = ""
    edit: Callable[[str], object] | None = None  # takes what was typed; None is read-only
    tick: tuple[bool, Callable[[bool], object]] | None = None  # a box, and what a click tells


class TableModel(QAbstractTableModel, Generic[T]):
    def __init__(self, headings: Sequence[str], cell: Callable[[T, int], Cell]) -> None:
        super().__init__()
        self.rows: list[T] = []
        self._headings = headings
        self._cell = cell

    def set_rows(self, rows: list[T]) -> None:
        """Rows that are only added at the end leave the selection and any editor alone."""
        known = len(self.rows)
        if rows[:known] != self.rows:
            self.beginResetModel()
            self.rows = rows
            self.endResetModel()
        elif len(rows) > known:
            self.beginInsertRows(_ROOT, known, len(rows) - 1)
            self.rows = rows
            self.endInsertRows()

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return len(self._headings)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        is_heading = role == _Role.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self._headings[section] if is_heading else None

    def data(self, index: Index, role: int = 0) -> Any:
        if role == _Role.DisplayRole:
            return one_line(self._at(index).text)
        if role == _Role.EditRole:
            return self._at(index).text
        if role == _Role.CheckStateRole and (tick := self._at(index).tick):
            return Qt.CheckState.Checked if tick[0] else Qt.CheckState.Unchecked
        if role == _Role.ForegroundRole:
            return theme.colour(self._at(index).colour)
        if role == _Role.ToolTipRole:
            cell = self._at(index)
            return tooltip(cell.tip or cell.text)
        return None

    def flags(self, index: Index) -> Qt.ItemFlag:
        flags, cell = super().flags(index), self._at(index) if index.isValid() else Cell("")
        if cell.edit:
            flags |= Qt.ItemFlag.ItemIsEditable
        if cell.tick:
            flags |= Qt.ItemFlag.ItemIsUserCheckable
        return flags

    def setData(self, index: Index, value: Any, role: int = 0) -> bool:
        cell = self._at(index)
        if role == _Role.CheckStateRole and cell.tick:
            cell.tick[1](not cell.tick[0])
        elif cell.edit is not None and value != cell.text:
            cell.edit(str(value))
        return True

    def _at(self, index: Index) -> Cell:
        return self._cell(self.rows[index.row()], index.column())


def fit_columns(view: QTableView) -> None:
    """To their few figures, with some air between them."""
    for index in range(view.model().columnCount()):
        heading = view.horizontalHeader().sectionSizeHint(index)
        view.setColumnWidth(index, max(view.sizeHintForColumn(index) + 10, heading))
