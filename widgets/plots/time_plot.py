"""One plot against the session's time, with event markers, the playhead and the shared cursor."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QMouseEvent, QPainter, QPen, QWheelEvent

from gcs.telemetry.display import format_time
from gcs.telemetry.store import Series
from widgets import theme
from widgets.context import Context
from widgets.plots.markers import MARKER_COLOURS, markers
from widgets.plots.time_window import TimeWindow

_AXIS_WIDTH = 52
_CLICK_PIXELS = 3
_MAX_MARKERS = 200
_HUGE = 1e30


def styled_plot(**options: Any) -> Any:
    """A pyqtgraph plot in the window's look."""
    plot = pg.PlotWidget(background=theme.PANEL, enableMenu=False, **options)
    style_axes(plot)
    return plot


def style_axes(plot: Any) -> None:
    plot.hideButtons()
    for side in ("left", "bottom"):
        axis = plot.getAxis(side)
        axis.setPen(theme.LINE)
        axis.setTextPen(theme.MUTED)
        axis.setTickFont(theme.font(10))
        axis.setStyle(maxTickLevel=1, maxTextLevel=1, tickLength=0)
        axis.enableAutoSIPrefix(False)
        axis.setGrid(110)
        axis.setZValue(-1000)


class _TimeAxis(pg.AxisItem):
    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        least_s = (high - low) * 70 / max(size, 1)
        steps_s = (
            0.002,
            0.005,
            0.01,
            0.02,
            0.05,
            0.1,
            0.2,
            0.5,
            1,
            2,
            5,
            10,
            15,
            30,
            60,
            120,
            300,
            600,
        )
        return [(next((s for s in steps_s if s >= least_s), 1800 * math.ceil(least_s / 1800)), 0)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if spacing < 0.1:
            return [f"{value:.3f} s" for value in values]
        return ["" if v < 0 else format_time(v)[: -2 if spacing >= 1 else None] for v in values]


class TimePlot(pg.PlotWidget):
    """The wheel zooms time (with Ctrl, the values), a drag pans, and a click seeks in playback."""

    def __init__(self, context: Context, window: TimeWindow) -> None:
        axes = {"bottom": _TimeAxis("bottom")}
        super().__init__(background=theme.PANEL, enableMenu=False, axisItems=axes)
        style_axes(self)
        self.getAxis("left").setWidth(_AXIS_WIDTH)
        self.setMouseEnabled(False, False)
        self.disableAutoRange()
        self.setMinimumHeight(40)
        self.setAcceptDrops(False)
        # Left to itself, each view would flush the whole window for its own change.
        self.setViewportUpdateMode(self.ViewportUpdateMode.NoViewportUpdate)
        self.names_markers = True
        self._context = context
        self._window = window
        self._curves: list[Any] = []
        self._range = (0.0, 1.0)
        self._is_range_held = False
        self._pressed_x: float | None = None
        self._dragged_x: float | None = None

    def draw(self, curves: Sequence[tuple[Series, str]]) -> None:
        """Series that are ready for the screen, each with its colour."""
        while len(self._curves) > len(curves):
            self.removeItem(self._curves.pop())
        while len(self._curves) < len(curves):
            self._curves.append(pg.PlotCurveItem())
            self.addItem(self._curves[-1], ignoreBounds=True)
        low, high = math.inf, -math.inf
        for item, ((t, values, _), colour) in zip(self._curves, curves, strict=True):
            is_good = np.abs(values) < _HUGE
            is_whole = bool(is_good.all())
            if item.opts["pen"].color().name() != colour:
                item.setPen(pg.mkPen(colour, width=1))
            shown = values if is_whole else np.where(is_good, values, np.nan)
            item.setData(
                t, shown, connect="all" if is_whole else "finite", skipFiniteCheck=is_whole
            )
            if is_good.any():
                low, high = min(low, np.nanmin(shown)), max(high, np.nanmax(shown))
        if low <= high and not self._is_range_held:
            self._fit(float(low), float(high))
        self.setRange(
            xRange=(self._window.from_s, self._window.to_s), yRange=self._range, padding=0
        )
        self.viewport().update()

    def release_range(self) -> None:
        self._is_range_held = False

    def _fit(self, low: float, high: float) -> None:
        """Only when the curves leave the range or fill under half of it, so the axis stays calm."""
        margin = 0.12 * (high - low) or max(0.1 * abs(high), 0.5)
        shown_low, shown_high = self._range
        if (
            low < shown_low
            or high > shown_high
            or high - low + margin < 0.55 * (shown_high - shown_low)
        ):
            self._range = (low - margin, high + margin)

    def _point_at(self, position: QPointF) -> QPointF:
        return self.getViewBox().mapSceneToView(position)

    def drawForeground(self, painter: QPainter, _: QRectF) -> None:
        context, window = self._context, self._window
        area = self.getViewBox().sceneBoundingRect()

        def draw_line(t_s: float, pen: QPen) -> float:
            x = area.left() + area.width() * (t_s - window.from_s) / window.span_s
            if area.left() <= x <= area.right():
                painter.setPen(pen)
                painter.drawLine(QLineF(x, area.top(), x, area.bottom()))
            return x

        painter.setFont(theme.font(10))
        free_from_x = -math.inf
        marks = markers(context.flight, window.from_s, window.to_s)[:_MAX_MARKERS]
        for mark, following in zip_longest(marks, marks[1:]):
            colour = MARKER_COLOURS[mark.kind]
            x = draw_line(mark.t_s, QPen(theme.colour(colour, 0.6), 1, Qt.PenStyle.DotLine))
            is_fleeting = following and following.t_s - mark.t_s < 0.005 * window.span_s
            if self.names_markers and x > free_from_x and not is_fleeting:
                painter.setPen(colour)
                painter.drawText(QPointF(x + 3, area.top() + 10), mark.text)
                free_from_x = x + 6 + painter.fontMetrics().horizontalAdvance(mark.text)
        if context.playback:
            draw_line(context.now_s, QPen(theme.colour(theme.TEXT), 1))
        if context.cursor_s is not None:
            draw_line(context.cursor_s, QPen(theme.colour(theme.TEXT, 0.45), 1))

    def wheelEvent(self, event: QWheelEvent) -> None:
        factor, about = 0.8 ** (event.angleDelta().y() / 120), self._point_at(event.position())
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            low, high = (about.y() + (edge - about.y()) * factor for edge in self._range)
            if 1e-9 < high - low < _HUGE:
                self._range, self._is_range_held = (low, high), True
                self.setYRange(low, high, padding=0)
                self.viewport().update()
        else:
            self._window.zoom(factor, about.x())

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pressed_x, self._dragged_x = event.position().x(), None

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        x = event.position().x()
        self._context.cursor_s = self._point_at(event.position()).x()
        if self._pressed_x is None:
            return
        if self._dragged_x is not None or abs(x - self._pressed_x) > _CLICK_PIXELS:
            pixels = (self._pressed_x if self._dragged_x is None else self._dragged_x) - x
            self._window.pan(pixels * self._window.span_s / max(self.getViewBox().width(), 1))
            self._dragged_x = x

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._dragged_x is None and (playback := self._context.playback):
            playback.seek(self._point_at(event.position()).x())
        self._pressed_x = self._dragged_x = None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.release_range()
        self._window.reset()

    def leaveEvent(self, event: QEvent) -> None:
        self._context.cursor_s = None
