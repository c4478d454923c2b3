"""Axes with round ticks and a grid. They paint themselves, at a fraction of pyqtgraph's cost."""

import math
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QLineF, QRectF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QSizePolicy

from widgets.kit import theme
from widgets.kit.controls import one_line
from widgets.plots.style import precise_time

Ticks = list[tuple[float, str]]

NOTE_PIXELS, NOTE_HEIGHT = 220, 13
_TEXT_HEIGHT = 12
_TIME_PIXELS = 64
_MOST_CHARACTERS = 7
_TICKS_S = (
    *(step * size for size in (0.001, 0.01, 0.1, 1) for step in (1, 2, 5)),
    *(10, 15, 30, 60, 120, 300, 600, 900),
)
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


class ValueAxis(pg.AxisItem):
    def __init__(self, side: str, unit: str = "") -> None:
        super().__init__(side)
        self._unit = f" {unit}" if unit else ""
        self._font, self._grid = theme.font(10), theme.colour(theme.LINE, 0.5)
        self.textHeight = _TEXT_HEIGHT
        self.setStyle(tickLength=0)
        self.enableAutoSIPrefix(False)
        self.setGrid(255)  # which makes the whole plot the axis's to paint

    def ticks(self, low: float, high: float, pixels: float) -> Ticks:
        if self.logMode:
            return [(power, f"{10.0**power:g}{self._unit}") for power in _multiples(1, low, high)]
        apart = 48 if self.orientation == "bottom" else min(max(pixels / 8, 16), 40)
        least = (high - low) * apart / pixels
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(n * decade for n in (1, 2, 5, 10, 20) if n * decade >= least)
        decimals = max(math.ceil(-math.log10(step) - 1e-9), 0)
        values = _multiples(step, low, high)
        texts = [f"{value:z.{decimals}f}" for value in values]
        if any(len(text) > _MOST_CHARACTERS for text in texts):
            is_round = (
                max(-low, high) < 100 * step
            )  # else, as in a latitude, the last digits differ
            texts = [
                f"{v:z.2g}" if is_round else f"…{t[-5:]}"
                for v, t in zip(values, texts, strict=True)
            ]
        return [(value, text + self._unit) for value, text in zip(values, texts, strict=True)]

    def paint(self, painter: QPainter, *_: Any) -> None:
        view, (low, high) = self.linkedView(), self.range
        area, is_bottom = view.mapRectToItem(self, view.rect()), self.orientation == "bottom"
        pixels = area.width() if is_bottom else area.height()
        if pixels < 1 or not high - low > 1e-300:
            return
        lines, texts = [], []
        for value, text in self.ticks(low, high, pixels):
            along = round(pixels * (value - low) / (high - low))
            if is_bottom:
                x = area.left() + along
                lines.append(QLineF(x, area.top(), x, area.bottom()))
                if x + 3 * len(text) < area.right() + 6:
                    texts.append((QRectF(x - 40, area.bottom() + 2, 80, _TEXT_HEIGHT), text))
            else:
                y = area.bottom() - along
                lines.append(QLineF(area.left(), y, area.right(), y))
                top = min(max(y - _TEXT_HEIGHT / 2, area.top()), area.bottom() - _TEXT_HEIGHT + 2)
                texts.append((QRectF(area.left() - 84, top, 80, _TEXT_HEIGHT), text))
        painter.setPen(self._grid)
        painter.drawLines(lines)
        painter.setPen(theme.LINE)
        painter.drawLine(area.bottomLeft(), area.bottomRight() if is_bottom else area.topLeft())
        painter.setPen(theme.MUTED)
        painter.setFont(self._font)
        for box, text in texts if self.style["showValues"] else ():
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter if is_bottom else _RIGHT, text)


class TimeAxis(ValueAxis):
    def __init__(self) -> None:
        super().__init__("bottom")

    def ticks(self, low: float, high: float, pixels: float) -> Ticks:
        least_s = (high - low) * _TIME_PIXELS / pixels
        step_s = next((s for s in _TICKS_S if s >= least_s), 1800 * math.ceil(least_s / 1800))
        cut = 4 if step_s >= 1 else 2 if step_s >= 0.1 else 1 if step_s >= 0.01 else 0
        times_s = _multiples(step_s, max(low, 0), high)
        return [(t_s, precise_time(t_s)[: -cut or None]) for t_s in times_s]


class Plot(pg.PlotWidget):
    """pyqtgraph's plot in the window's look, without its menu, buttons and gestures."""

    def __init__(self, bottom: ValueAxis, left_width: int) -> None:
        axes = {"bottom": bottom, "left": ValueAxis("left")}
        super().__init__(background=theme.PANEL, enableMenu=False, axisItems=axes)
        self.hideButtons()
        self.setMouseEnabled(False, False)
        self.setAcceptDrops(False)
        self.setMinimumSize(60, 40)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        for unused in ("top", "right"):  # which would lay out their titles for each new range
            self.getAxis(unused).unlinkFromView()
        axes["left"].setWidth(left_width)
        for axis in axes.values():
            axis.setZValue(-1000)

    def write(self, painter: QPainter, text: str, colour: str, x: float, y: float) -> None:
        """Over the curves and inside the plot."""
        area, metrics = self.getViewBox().sceneBoundingRect(), painter.fontMetrics()
        text = metrics.elidedText(one_line(text), Qt.TextElideMode.ElideRight, NOTE_PIXELS)
        width = metrics.horizontalAdvance(text) + 4
        box = QRectF(max(min(x, area.right() - width), area.left()), y, width, NOTE_HEIGHT)
        painter.fillRect(box, theme.colour(theme.PANEL, 0.85))
        painter.setPen(colour)
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
