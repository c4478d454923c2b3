"""The names and present values of a plot's curves, above it."""

from typing import NamedTuple

from PySide6.QtCore import QRect, QSize, Qt, Signal
from PySide6.QtGui import QFontMetrics, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from gcs.views.named_values import short_name
from widgets.kit import theme

_LINE = 17
_VALUE_CHARACTERS, _LISTED_CHARACTERS = 13, 20


class LegendEntry(NamedTuple):
    name: str
    colour: str
    value: str
    is_stale: bool = False


class Legend(QWidget):
    clicked = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[LegendEntry] = []
        self._name_font, self._value_font = theme.font(11), theme.font(11, numbers=True)
        self._digit = QFontMetrics(self._value_font).horizontalAdvance("0")
        self._height = _LINE
        self.setMinimumHeight(_LINE)  # many curves must not push the window off the screen
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Maximum)

    def sizeHint(self) -> QSize:
        return QSize(0, self._height)

    def show_entries(self, entries: list[LegendEntry]) -> None:
        if entries != self.entries:
            self.entries = entries
            self.update()
        placed = self._placed()
        if (height := placed[-1][0].bottom() + 1 if placed else _LINE) != self._height:
            self._height = height
            self.updateGeometry()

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
                rect.setLeft(rect.right() - self._value_width(entry))
                painter.setFont(self._value_font)
                painter.setPen(theme.STALE if entry.is_stale else theme.TEXT)
                painter.drawText(rect, Qt.AlignmentFlag.AlignVCenter, entry.value)

    def _value_width(self, entry: LegendEntry) -> int:
        """In steps, so that its neighbours stay put while a value changes."""
        characters = max(_VALUE_CHARACTERS, 4 * (len(entry.value) // 4) + 5)
        return self._digit * (characters if entry.value else 2)

    def _placed(self) -> list[tuple[QRect, str, LegendEntry]]:
        """A message's name is written once for a run of its fields."""
        metrics = QFontMetrics(self._name_font)
        placed, x, y, last_table = [], 8, 0, ""
        is_list = any(len(entry.value) > _LISTED_CHARACTERS for entry in self.entries)
        for entry in self.entries:
            table, dot, field = (name := short_name(entry.name)).partition(".")
            text, last_table = f".{field}" if dot and table == last_table else name, table
            room = self.width() - 14 - self._value_width(entry)
            text = metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, max(room, 60))
            width = metrics.horizontalAdvance(text) + 6 + self._value_width(entry)
            if x > 8 and (is_list or x + width > self.width()):
                x, y = 8, y + _LINE
            placed.append((QRect(x, y, width, _LINE), text, entry))
            x += width
        if is_list:  # long values are compared down a column
            names = max(rect.width() - self._value_width(entry) for rect, _, entry in placed)
            for rect, _, entry in placed:
                rect.setWidth(names + self._value_width(entry))
        return placed
