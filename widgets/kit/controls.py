"""Small widgets, made so that text from a vehicle or a file is never taken for markup."""

import html
from collections.abc import Callable

from PySide6.QtCore import QEvent, QSize, Qt
from PySide6.QtGui import QAction, QHelpEvent, QKeySequence, QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QMenu,
    QSizePolicy,
    QTableView,
    QToolButton,
    QToolTip,
    QVBoxLayout,
    QWidget,
)

from onboard.common.terminal import printable

ROW_HEIGHT = 20
_MAX_LEAST_SIZE = QSize(260, 100)
_MAX_TIP, _MAX_MENU_TEXT = 1500, 70  # characters


def one_line(text: str, most: int = 500) -> str:
    """Printable, and of at most so many characters. The middle gives way, as ends say most."""
    return printable(shortened(text, most))


def shortened(text: str, most: int) -> str:
    kept = (most - 1) // 2
    return text if len(text) <= most else f"{text[:kept]}…{text[-kept:]}"


def tooltip(text: str) -> str:
    return f"<p>{html.escape(shortened(text, _MAX_TIP))}</p>" if text else ""


def caption(text: str) -> str:
    """For a button, a tab or a menu, which take an ampersand for the mark of a key."""
    return one_line(text, _MAX_MENU_TEXT).replace("&", "&&")


class Label(QLabel):
    """No text makes it widen the window. What does not fit is cut short, and is its tooltip."""

    def __init__(self, text: str = "", muted: bool = False, wrap: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setText(text)
        self.setWordWrap(wrap)
        self.setProperty("muted", muted)

    def show_text(self, text: str, colour: str) -> None:
        self.setText(text)
        if (style := f"color: {colour}") != self.styleSheet():  # styling anew is slow
            self.setStyleSheet(style)

    def minimumSizeHint(self) -> QSize:
        return super().minimumSizeHint().boundedTo(_MAX_LEAST_SIZE)

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and self._is_cut():
            QToolTip.showText(event.globalPos(), tooltip(self.text()) + self.toolTip(), self)
            return True
        return super().event(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self._is_cut():
            super().paintEvent(event)
            return
        room, cut = self.contentsRect(), Qt.TextElideMode.ElideRight
        text = self.fontMetrics().elidedText(one_line(self.text()), cut, room.width())
        with QPainter(self) as painter:
            painter.drawText(room, self.alignment(), text)

    def _is_cut(self) -> bool:
        return not self.wordWrap() and self.sizeHint().width() > self.width()


def label(text: str = "", muted: bool = False, wrap: bool = False) -> Label:
    return Label(text, muted, wrap)


class ElidedLabel(Label):
    """A muted note on the right, which takes only the room that is left."""

    def __init__(self) -> None:
        super().__init__(muted=True)
        self.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setContentsMargins(0, 0, 3, 0)


def button(
    text: str, on_click: Callable[[], object], tip: str = "", checkable: bool = False
) -> QToolButton:
    result = QToolButton()
    result.setText(caption(text))
    result.setToolTip(tooltip(tip))
    result.setCheckable(checkable)
    result.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    result.clicked.connect(lambda: on_click())
    return result


def menu_button(text: str, menu: QMenu, tip: str = "") -> QToolButton:
    result = button(f"{text} ▾", lambda: None, tip)
    result.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    result.setMenu(menu)
    return result


def add_action(
    menu: QMenu, text: str, act: Callable[[], object], keys: str = "", tip: str = ""
) -> QAction:
    action = menu.addAction(caption(text))
    action.setShortcut(QKeySequence(keys))
    action.triggered.connect(lambda: act())
    if tip:
        action.setToolTip(tooltip(tip))
        menu.setToolTipsVisible(True)
    return action


def search_box(hint: str, on_change: Callable[[], object]) -> QLineEdit:
    result = QLineEdit()
    result.setPlaceholderText(hint)
    result.setClearButtonEnabled(True)
    result.textChanged.connect(lambda: on_change())
    return result


def table_view() -> QTableView:
    view = QTableView()
    view.setShowGrid(False)
    view.setWordWrap(False)
    view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    view.verticalHeader().hide()
    view.verticalHeader().setMinimumSectionSize(ROW_HEIGHT)
    view.verticalHeader().setDefaultSectionSize(ROW_HEIGHT)
    view.horizontalHeader().setStretchLastSection(True)
    view.horizontalHeader().setHighlightSections(False)
    view.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    return view


def row(*items: QWidget | None, margin: int = 4) -> QHBoxLayout:
    """None is a stretch."""
    layout = QHBoxLayout()
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(4)
    for item in items:
        if item is None:
            layout.addStretch(1)
        else:
            layout.addWidget(item)
    return layout


def column(
    parent: QWidget, *items: QWidget | QLayout, stretch: QWidget | None = None
) -> QVBoxLayout:
    """Becomes the layout of `parent`."""
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(0)
    for item in items:
        if isinstance(item, QLayout):
            layout.addLayout(item)
        else:
            layout.addWidget(item, int(item is stretch))
    return layout
