"""The frame round one panel: its title bar, and refreshing it."""

import time

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QDockWidget, QFrame, QWidget

from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import button, label, row
from widgets.kit.panel import Panel

_BUSY_SHARE = 0.15  # no panel's refresh may take more of the time than this


class _TitleBar(QFrame):
    double_clicked = Signal()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.double_clicked.emit()


class Dock(QDockWidget):
    enlarge_asked = Signal()

    def __init__(self, name: str, kind: type[Panel], context: Context) -> None:
        super().__init__(kind.title)
        self.setObjectName(name)
        self.kind = kind
        self.had_content = True
        self.due_s = 0.0
        self.cost_s = 0.0  # of its last refresh
        self._context = context
        self._panel: Panel | None = None
        features = self.DockWidgetFeature.DockWidgetClosable
        if not kind.holds_opengl:  # a canvas that leaves its window loses its context
            features |= self.DockWidgetFeature.DockWidgetMovable
        self.setFeatures(features)
        self._build_title_bar()
        # An OpenGL widget that joins a shown window makes the window close and open again.
        self.setWidget(self.panel if kind.holds_opengl else QWidget())

    @property
    def panel(self) -> Panel:
        if self._panel is None:
            placeholder = self.widget()
            self._panel = self.kind(self._context)
            self._context.flight_changed.connect(self._reset)
            self.visibilityChanged.connect(self._take_visibility)
            self.setWidget(self._panel)
            self._title_row.insertSpacing(1, 6)
            self._title_row.insertLayout(2, self._panel.title_bar, 100)
            if placeholder is not None:
                placeholder.deleteLater()
        return self._panel

    @property
    def is_in_front(self) -> bool:
        return not self.isHidden() and not self.visibleRegion().isEmpty()

    def has_content(self) -> bool:
        with self._context.guard(self.kind.title):
            return self.kind.has_content(self._context.flight)
        return self.had_content

    def refresh(self, now_s: float) -> None:
        """While it fails, what it shows is old, and its title says so."""
        started_s, title, colour = time.thread_time(), f"{self.kind.title}: FAULT", theme.DANGER
        with self._context.guard(self.kind.title):
            self.panel.refresh()
            title, colour = self.kind.title, theme.MUTED
        if title != self.title_label.text():
            self.title_label.show_text(title, colour)
        self.cost_s = time.thread_time() - started_s
        self.due_s = now_s + max(0.9 / self.kind.refresh_hz, min(self.cost_s / _BUSY_SHARE, 0.5))

    def show_enlarged(self, is_enlarged: bool) -> None:
        self._enlarge.setIcon(theme.icon("shrink" if is_enlarged else "enlarge"))

    def _reset(self) -> None:
        with self._context.guard(self.kind.title):
            self.panel.reset()

    def _take_visibility(self, is_visible: bool) -> None:
        """Keys must not go on working a slider or the sticks that nobody sees."""
        if not is_visible:
            if (focused := self.window().focusWidget()) and self.isAncestorOf(focused):
                self.window().setFocus()
            with self._context.guard(self.kind.title):
                self.panel.leave_sight()

    def _build_title_bar(self) -> None:
        self.title_label = label(self.kind.title, muted=True)
        self._enlarge = button("Enlarge", self.enlarge_asked.emit, "Fill the window, or go back")
        close = button("Close", self.close, "Close; the View menu brings it back")
        close.setIcon(theme.icon("close"))
        self.show_enlarged(False)
        for corner in (self._enlarge, close):
            corner.setObjectName("corner")
            corner.setIconSize(QSize(12, 12))
            corner.setFixedSize(18, 20)
            corner.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._title_row = row(self.title_label, None, margin=0)
        self._title_row.addLayout(corners := row(self._enlarge, close, margin=0))
        corners.setSpacing(0)
        self._title_row.setContentsMargins(8, 2, 2, 3)
        bar = _TitleBar()
        bar.setObjectName("title")
        bar.setLayout(self._title_row)
        bar.double_clicked.connect(self.enlarge_asked)
        self.setTitleBarWidget(bar)
