"""One plot against the session's time, with event markers, the playhead and the shared cursor."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import (
    QContextMenuEvent,
    QMouseEvent,
    QPainter,
    QPainterPath,
    QPen,
    QPolygonF,
    QWheelEvent,
)
from PySide6.QtWidgets import QMenu

from gcs.telemetry.flight import Event, Flight
from gcs.telemetry.store import Series
from gcs.views.plots.markers import PlotMark, markers
from gcs.views.plots.selection import Span
from onboard.geometry.arrays import Array
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.plots.axes import NOTE_HEIGHT, NOTE_PIXELS, Plot, TimeAxis
from widgets.plots.picture import add_picture_actions
from widgets.plots.style import MARK_COLOURS
from widgets.plots.time_window import TimeWindow

_AXIS_WIDTH = 52
_CLICK_PIXELS = 3
_DOT_PIXELS = 10  # samples that lie further apart than this are each marked
_MARKER_PIXELS = 4
_HUGE = 1e30


class TimePlot(Plot):
    """The wheel zooms time (with Ctrl, the values), a drag pans, and a click seeks in playback.

    With Shift, a drag selects a span and a click lets it go.
    """

    menu_opening = Signal(QMenu)  # its owner may add to it

    def __init__(self, context: Context, window: TimeWindow) -> None:
        super().__init__(TimeAxis(), _AXIS_WIDTH)
        self.disableAutoRange()
        # Left to itself, each view would flush the whole window for its own change.
        self.setViewportUpdateMode(self.ViewportUpdateMode.NoViewportUpdate)
        self.names_markers = self.marks_samples = True
        self.is_marked: Callable[[Event], bool] | None = None  # None is all
        self._font = theme.font(10)
        self._context = context
        self._window = window
        # Painted here, since pyqtgraph's curve items cost more to update than to draw.
        self._lines: list[tuple[QPainterPath, str]] = []
        self._dots: list[tuple[QPolygonF, str]] = []
        self._extent: Span | None = None
        self._range: Span | None = None
        self._is_range_held = False
        self._pressed_x: float | None = None
        self._dragged_x: float | None = None
        self._selecting: Span | None = None

    def draw(self, curves: Sequence[tuple[Series, str]]) -> None:
        """Series that are ready for the screen, each with its colour."""
        self._lines, self._dots, self._extent = [], [], None
        low, high = math.inf, -math.inf
        for (t, values, _), colour in curves:
            is_good = np.abs(values) < _HUGE
            if not len(good := values[is_good]):
                continue
            low, high = min(low, float(good.min())), max(high, float(good.max()))
            self._extent = (low, high)
            joins = (
                "all"
                if len(good) == len(t)
                else np.append(is_good[1:] & is_good[:-1], False)[is_good]
            )
            self._lines.append((pg.arrayToQPath(t[is_good], good, joins, False), colour))
            if self.marks_samples and (dotted := self._dotted(t, is_good)).any():
                points = map(QPointF, t[dotted].tolist(), values[dotted].tolist())
                self._dots.append((QPolygonF(list(points)), colour))
        self._frame()

    def _frame(self) -> None:
        if self._extent and not self._is_range_held:
            self._fit(*self._extent)
        self.setRange(
            xRange=(self._window.from_s, self._window.to_s), yRange=self._range or (0, 1), padding=0
        )
        self.viewport().update()

    def release_range(self) -> None:
        """The next curves set the range of values afresh."""
        self._range, self._is_range_held = None, False

    def _dotted(self, t: Array, is_good: Array) -> Array:
        """All samples where they are few; else those that no line reaches."""
        apart_s = _DOT_PIXELS * self._window.span_s / max(self.width(), 1)
        if len(t) * apart_s < min(t[-1] - t[0], self._window.span_s):
            return is_good
        lone = is_good.copy()
        lone[1:] &= ~is_good[:-1]
        lone[:-1] &= ~is_good[1:]
        return lone

    def _fit(self, low: float, high: float) -> None:
        """Only when the curves leave the range or fill under half of it, so the axis stays calm."""
        margin = 0.12 * (high - low) or max(0.1 * abs(high), 0.5)
        shown_low, shown_high = self._range or (math.inf, -math.inf)
        if (
            low < shown_low
            or high > shown_high
            or high - low + margin < 0.55 * (shown_high - shown_low)
        ):
            self._range = (low - margin, high + margin)

    def _point_at(self, position: QPointF) -> QPointF:
        return self.getViewBox().mapSceneToView(position)

    def _time_at(self, event: QMouseEvent) -> float:
        window = self._window
        return min(max(self._point_at(event.position()).x(), window.from_s), window.to_s)

    def _x_at(self, t_s: float, area: QRectF) -> float:
        return area.left() + area.width() * (t_s - self._window.from_s) / self._window.span_s

    def drawForeground(self, painter: QPainter, _: QRectF) -> None:
        context, view = self._context, self.getViewBox()
        area = view.sceneBoundingRect()
        painter.setClipRect(area)
        painter.setFont(self._font)
        to_scene = view.childTransform() * view.sceneTransform()
        for path, colour in self._lines:
            painter.setPen(QPen(theme.colour(colour)))
            painter.drawPath(to_scene.map(path))
        for points, colour in self._dots:
            painter.setPen(QPen(theme.colour(colour), 3))
            painter.drawPoints(to_scene.map(points))
        if span := self._selecting or context.plots.span(context.flight):
            left, right = (min(max(self._x_at(t_s, area), 0), area.right()) for t_s in sorted(span))
            shade = QRectF(left, area.top(), right - left, area.height())
            painter.fillRect(shade, theme.colour(theme.ACCENT, 0.13))
            if self._selecting:
                length = f"{abs(span[1] - span[0]):.3f} s"
                self.write(painter, length, theme.TEXT, left + 2, area.bottom() - NOTE_HEIGHT)
        if context.flight:
            self._paint_markers(painter, area, context.flight)
        if context.playback:
            self._paint_line(painter, area, context.now_s, QPen(theme.colour(theme.TEXT)))
        if context.cursor_s is not None:
            self._paint_line(painter, area, context.cursor_s, QPen(theme.colour(theme.TEXT, 0.45)))

    def _paint_line(self, painter: QPainter, area: QRectF, t_s: float, pen: QPen) -> None:
        if area.left() <= (x := self._x_at(t_s, area)) <= area.right():
            painter.setPen(pen)
            painter.drawLine(QLineF(x, area.top(), x, area.bottom()))

    def _paint_markers(self, painter: QPainter, area: QRectF, flight: Flight) -> None:
        window, cursor_s = self._window, self._context.cursor_s
        apart_s = _MARKER_PIXELS * window.span_s / max(area.width(), 1)
        found = markers(flight, window.from_s, window.to_s, apart_s, self.is_marked)
        for event, mark in found:
            pen = QPen(theme.colour(MARK_COLOURS[mark], 0.55), 1, Qt.PenStyle.DotLine)
            self._paint_line(painter, area, event.t_s, pen)
        if self.names_markers:
            self._name_markers(painter, area, found)
        if cursor_s is not None and self.underMouse():
            near = [each for each in found if abs(each[0].t_s - cursor_s) < apart_s]
            for line, (event, mark) in enumerate(near, 1):
                x, y = self._x_at(event.t_s, area) + 1, area.top() + line * NOTE_HEIGHT
                self.write(painter, event.text, MARK_COLOURS[mark], x, y)

    def _name_markers(
        self, painter: QPainter, area: QRectF, found: list[tuple[Event, PlotMark]]
    ) -> None:
        """Where there is room: modes first, and the later of two, which lasts."""
        taken: list[Span] = []
        for event, mark in sorted(found, key=lambda m: (list(PlotMark).index(m[1]), -m[0].t_s)):
            x = self._x_at(event.t_s, area) + 1
            if not any(left <= x <= right for left, right in taken):
                width = min(painter.fontMetrics().horizontalAdvance(event.text), NOTE_PIXELS) + 4
                x = min(x, area.right() - width)
                if not any(x < right and left < x + width for left, right in taken):
                    taken.append((x, x + width))
                    self.write(painter, event.text, MARK_COLOURS[mark], x, area.top())

    def wheelEvent(self, event: QWheelEvent) -> None:
        factor, about = 0.8 ** (event.angleDelta().y() / 120), self._point_at(event.position())
        if not event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self._window.zoom(factor, about.x())
        elif self._range:
            low, high = (about.y() + (edge - about.y()) * factor for edge in self._range)
            if 1e-9 < high - low < _HUGE:
                self._range, self._is_range_held = (low, high), True
                self._frame()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._pressed_x, self._dragged_x = event.position().x(), None
            if event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
                self._selecting = (self._time_at(event),) * 2

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        x = event.position().x()
        self._context.cursor_s = self._time_at(event)
        if self._pressed_x is None:
            return
        if self._dragged_x is not None or abs(x - self._pressed_x) > _CLICK_PIXELS:
            if self._selecting:
                self._selecting = (self._selecting[0], self._time_at(event))
            else:
                pixels = (self._pressed_x if self._dragged_x is None else self._dragged_x) - x
                self._window.pan(pixels * self._window.span_s / max(self.getViewBox().width(), 1))
            self._dragged_x = x

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        context, span, is_click = self._context, self._selecting, self._dragged_x is None
        if span:
            is_empty = is_click or span[0] == span[1]
            context.plots.select(context.flight, None if is_empty else (min(span), max(span)))
        elif self._pressed_x is not None and is_click and context.playback:
            context.playback.seek(self._time_at(event))
        self._pressed_x = self._dragged_x = self._selecting = None
        self.viewport().update()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._reset_zoom()

    def leaveEvent(self, event: QEvent) -> None:
        self._context.cursor_s = None

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        context, window, menu = self._context, self._window, QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        flight, shown = context.flight, (window.from_s, window.to_s)
        menu.addAction("Reset zoom\tDouble-click", self._reset_zoom)
        menu.addAction(
            "Select what is shown\tShift+drag", lambda: context.plots.select(flight, shown)
        )
        if span := context.plots.span(flight):
            menu.addAction("Zoom to the selection", lambda: window.show(*span))
            menu.addAction(
                "Select nothing\tShift+click", lambda: context.plots.select(flight, None)
            )
        add_picture_actions(menu, self, context)
        self.menu_opening.emit(menu)
        menu.popup(event.globalPos())

    def _reset_zoom(self) -> None:
        self._is_range_held = False
        self._window.reset()
        self._frame()
