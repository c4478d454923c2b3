"""A plot with a caption, for curves that are drawn once. The pointer reads them."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QContextMenuEvent, QMouseEvent, QPainter, QPainterPath, QWheelEvent
from PySide6.QtWidgets import QGraphicsPathItem, QMenu, QWidget

from onboard.geometry.arrays import Array
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import column
from widgets.kit.placeholder import Placeholder
from widgets.plots.axes import NOTE_HEIGHT, Plot, TimeAxis, ValueAxis
from widgets.plots.legend import Legend, LegendEntry
from widgets.plots.picture import add_picture_actions
from widgets.plots.style import precise_time

CLOCK = "clock"  # as a unit: the session's time
_MOST_READ = 8


class _Plot(Plot):
    """The wheel zooms along the bottom axis, and a double click goes back."""

    def __init__(self, context: Context, x_unit: str, y_unit: str, is_log: bool) -> None:
        super().__init__(TimeAxis() if x_unit == CLOCK else ValueAxis("bottom", x_unit), 36)
        self.getPlotItem().setContentsMargins(0, 2, 6, 0)
        self.setLogMode(x=is_log)
        self.whole_x = (0.0, 1.0)
        self.notes: list[tuple[QPointF, str, str]] = []
        self._context = context
        self._units = (x_unit, y_unit)
        self._is_log = is_log
        self._pointer: QPointF | None = None

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._pointer = self.getViewBox().mapSceneToView(event.position())
        self.viewport().update()

    def leaveEvent(self, event: QEvent) -> None:
        self._pointer = None
        self.viewport().update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        about = self.getViewBox().mapSceneToView(event.position()).x()
        factor, (least, most) = 0.8 ** (event.angleDelta().y() / 120), self.whole_x
        low, high = (about + (edge - about) * factor for edge in self.viewRange()[0])
        low, high = max(low, least), min(high, most)
        if high - low > 0.005 * (most - least):
            self.setXRange(low, high, padding=0)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.setXRange(*self.whole_x, padding=0)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        add_picture_actions(menu, self, self._context)
        menu.popup(event.globalPos())

    def readings(self, at: QPointF) -> list[tuple[str, str]]:
        """The place and each curve's value there, with their colours."""
        (x_unit, y_unit), x = self._units, 10 ** at.x() if self._is_log else at.x()
        lines = [(precise_time(x)[:-2] if x_unit == CLOCK else f"{x:.3g} {x_unit}", theme.TEXT)]
        curves = [item for item in self.listDataItems() if len(item.xData)]
        for item in curves[-_MOST_READ:]:
            if math.isfinite(y := np.interp(x, item.xData, item.yData, np.nan, np.nan)):
                lines.append((f"{y:.3g} {y_unit}".strip(), item.opts["pen"].color().name()))
        return lines if curves else [*lines, (f"{at.y():.3g} {y_unit}", theme.TEXT)]

    def drawForeground(self, painter: QPainter, _: QRectF) -> None:
        view = self.getViewBox()
        area = view.sceneBoundingRect()
        painter.setClipRect(area)
        painter.setFont(theme.font(10))
        for place, text, colour in self.notes:
            if area.contains(point := view.mapViewToScene(place)):
                painter.fillRect(QRectF(point.x() - 2, point.y() - 2, 5, 5), colour)
                self.write(painter, text, colour, point.x() + 4, max(point.y() - 15, area.top()))
        if (
            self._pointer
            and view.addedItems
            and area.contains(at := view.mapViewToScene(self._pointer))
        ):
            painter.setPen(theme.colour(theme.TEXT, 0.45))
            painter.drawLine(QLineF(at.x(), area.top(), at.x(), area.bottom()))
            lines = self.readings(self._pointer)
            top = min(at.y() + 16, area.bottom() - NOTE_HEIGHT * len(lines))
            for number, (text, colour) in enumerate(lines):
                self.write(painter, text, colour, at.x() + 6, top + NOTE_HEIGHT * number)


class Chart(QWidget):
    def __init__(
        self, context: Context, x_unit: str, y_unit: str = "", log_x: bool = False
    ) -> None:
        super().__init__()
        self._log_x = log_x
        self._legend = Legend()
        self.plot = _Plot(context, x_unit, y_unit, log_x)
        self.placeholder = Placeholder(self.plot)
        column(self, self._legend, self.plot, stretch=self.plot)
        self.clear()

    @property
    def curves(self) -> list[Any]:
        return self.plot.listDataItems()

    def clear(self, why: str = "", colour: str = theme.MUTED) -> None:
        """Until `frame`, there are no axes: only the words."""
        self.plot.clear()
        self.plot.notes = []
        self.plot.getPlotItem().hide()
        self._legend.show_entries([])
        self.placeholder.say(why, colour)

    def frame(
        self,
        caption: str,
        x: tuple[float, float],
        y: tuple[float, float] | None = None,
        key: dict[str, str] | None = None,
    ) -> None:
        """Shows what has been added. `key` names colours. A zoom lasts while `x` stays the same."""
        names = {caption: theme.MUTED} | (key or {})
        self._legend.show_entries([LegendEntry(name, colour, "") for name, colour in names.items()])
        self.plot.getPlotItem().show()
        if (whole := (self._along(x[0]), self._along(x[1]))) != self.plot.whole_x:
            self.plot.whole_x = whole
            self.plot.setXRange(*whole, padding=0)
        self.plot.disableAutoRange(axis="x")
        if y:
            self.plot.setYRange(*y, padding=0)
        else:
            self.plot.enableAutoRange(axis="y")

    def add(self, x: Array, y: Array, colour: str, width: int = 1, dashed: bool = False) -> None:
        style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
        self.plot.plot(x, y, pen=pg.mkPen(colour, width=width, style=style), antialias=True)

    def add_band(self, x: Array, low: Array, high: Array, colour: str) -> None:
        outline: QPainterPath = pg.arrayToQPath(np.r_[x, x[::-1]], np.r_[low, high[::-1]])
        band = QGraphicsPathItem(outline)
        band.setPen(pg.mkPen(None))
        band.setBrush(theme.colour(colour, 0.16))
        self.plot.addItem(band, ignoreBounds=True)

    def add_level(self, y: float) -> None:
        self.plot.addLine(y=y, pen=pg.mkPen(theme.STALE))

    def add_note(self, x: float, y: float, text: str, colour: str) -> None:
        self.plot.notes.append((QPointF(self._along(x), y), text, colour))

    def _along(self, x: float) -> float:
        return math.log10(x) if self._log_x else float(x)
