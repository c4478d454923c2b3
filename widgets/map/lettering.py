"""The words and the compass that lie over the map's picture, drawn by Qt so that they are sharp."""

import numpy as np
from PySide6.QtCore import QPoint, QRect, Qt
from PySide6.QtGui import QFontMetrics, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from gcs.views.map_camera import MapCamera
from widgets.kit import theme
from widgets.kit.controls import one_line
from widgets.map.sketch import Words

_LINE, _MARGIN, _COMPASS = 18, 6, 30
_CENTRED = Qt.AlignmentFlag.AlignCenter


class Lettering(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.plates: list[tuple[QRect, str, str]] = []
        self._needles: list[list[int]] = []

    def letter(self, camera: MapCamera, words: list[Words], footer: Words) -> None:
        plates: list[tuple[QRect, str, str]] = []
        top = _MARGIN
        for text, colour, point_m in words:
            rect, text = self._measure(text)
            if point_m is None:
                rect.moveTo(_MARGIN, top)
                top += _LINE + 2
            else:
                x, y = camera.project(np.array(point_m))
                if not (0 <= x < self.width() and 0 <= y < self.height()):
                    continue
                rect.moveTo(round(x) - rect.width() // 2, round(y) - _LINE - 4)
                while any(rect.intersects(other) for other, _, _ in plates) and rect.top() > _LINE:
                    rect.translate(0, -_LINE - 1)
            plates.append((rect, text, colour))
        if footer.text:
            rect, text = self._measure(footer.text)
            rect.moveTo(_MARGIN, self.height() - _LINE - _MARGIN)
            plates.append((rect, text, footer.colour))
        needles = np.rint(_COMPASS * 0.75 * camera.axes()[:2, :2].T).astype(int).tolist()
        # Only what has changed, since each repainted pixel is sent to OpenGL again.
        for plate in self.plates + plates:
            if plate not in self.plates or plate not in plates:
                self.update(plate[0])
        if needles != self._needles:
            self.update(self._compass_rect())
        self.plates, self._needles = plates, needles

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for rect, text, colour in self.plates:
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(theme.colour(theme.WINDOW, 0.8))
                painter.drawRoundedRect(rect, 3, 3)
                painter.setPen(colour)
                painter.drawText(rect, _CENTRED, text)
            hub = self._compass_rect().center()
            painter.setFont(theme.font(10, bold=True))
            axes = (("N", theme.DANGER), ("E", theme.GOOD))
            for (x, y), (name, colour) in zip(self._needles, axes, strict=False):
                painter.setPen(QPen(theme.colour(colour), 1.5))
                painter.drawLine(hub, hub + QPoint(x, y) * 0.7)
                tip = hub + QPoint(x, y) * 1.05
                painter.drawText(QRect(tip.x() - 6, tip.y() - 6, 12, 12), _CENTRED, name)

    def _measure(self, text: str) -> tuple[QRect, str]:
        metrics, room = QFontMetrics(self.font()), self.width() - 2 * _MARGIN - 8
        text = metrics.elidedText(one_line(text), Qt.TextElideMode.ElideRight, room)
        return QRect(0, 0, metrics.horizontalAdvance(text) + 8, _LINE), text

    def _compass_rect(self) -> QRect:
        return QRect(self.width() - 2 * _COMPASS - 4, 2, 2 * _COMPASS + 2, 2 * _COMPASS + 2)
