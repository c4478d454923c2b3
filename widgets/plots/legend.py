"""The names and present values of a plot's curves, above it."""

from typing import NamedTuple

from PySide6.QtCore import QRect, Qt, Signal
from PySide6.QtGui import QFontMetrics, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from widgets import theme

_LINE = 17
_VALUE_CHARACTERS = 11


class Entry(NamedTuple):
    name: str
    colour: str
    value: str
    is_stale: bool = False


class Legend(QWidget):
    clicked = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[Entry] = []
        self._name_font, self._value_font = theme.font(11), theme.font(11, numbers=True)
        self._value_width = QFontMetrics(self._value_font).horizontalAdvance(
            "0" * _VALUE_CHARACTERS
        )
        self.setFixedHeight(_LINE)

    def show_entries(self, entries: list[Entry]) -> None:
        if entries != self.entries:
            self.entries = entries
            self.update()
        placed = self._placed()
        self.setFixedHeight(placed[-1][0].bottom() + 1 if placed else _LINE)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        for rect, _, entry in self._placed():
            if rect.contains(event.position().toPoint()):
                self.clicked.emit(entry.name)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            for rect, text, entry in self._placed():
                painter.setFont(self._name_font)
                painter.setPen(entry.colour)
                painter.drawText(rect, Qt.AlignmentFlag.AlignVCenter, text)
                rect.setLeft(rect.right() - self._value_width)
                painter.setFont(self._value_font)
                painter.setPen(theme.STALE if entry.is_stale else theme.TEXT)
                painter.drawText(rect, Qt.AlignmentFlag.AlignVCenter, entry.value)

    def _placed(self) -> list[tuple[QRect, str, Entry]]:
        """A message's name is written once for a run of its fields."""
        metrics = QFontMetrics(self._name_font)
        placed, x, y, last_table = [], 8, 0, ""
        for entry in self.entries:
            table, _, field = entry.name.rpartition(".")
            text, last_table = f".{field}" if table and table == last_table else entry.name, table
            width = metrics.horizontalAdvance(text) + 6 + self._value_width
            if x > 8 and x + width > self.width():
                x, y = 8, y + _LINE
            placed.append((QRect(x, y, width, _LINE), text, entry))
            x += width
        return placed
