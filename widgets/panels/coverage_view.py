"""Which parts of each camera's image a chessboard has covered, and where the board is now."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from onboard.protocol.payloads.setup import COVERAGE_COLUMNS, COVERAGE_ROWS
from widgets.kit import theme

_GAP = 8
_WELL_COVERED = 4  # views


class CoverageView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._coverage: list[bytes] = []
        self._outline = b""
        self.setMinimumHeight(60)

    def show_coverage(self, coverage: list[bytes], outline: bytes) -> None:
        if (coverage[:2], outline) != (self._coverage, self._outline):
            self._coverage, self._outline = coverage[:2], outline
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        count = len(self._coverage)
        if not count:
            return
        across = (self.width() - _GAP * (count - 1)) / count / COVERAGE_COLUMNS
        cell = min(across, self.height() / COVERAGE_ROWS)
        width, height = cell * COVERAGE_COLUMNS, cell * COVERAGE_ROWS
        with QPainter(self) as painter:
            for camera, views in enumerate(self._coverage):
                for at, seen in enumerate(views[: COVERAGE_COLUMNS * COVERAGE_ROWS]):
                    row, column = divmod(at, COVERAGE_COLUMNS)
                    left = camera * (width + _GAP) + column * cell
                    depth = 0.3 + 0.4 * min(seen / _WELL_COVERED, 1.0)
                    colour = theme.colour(theme.GOOD, depth) if seen else theme.colour(theme.WINDOW)
                    painter.fillRect(QRectF(left, row * cell, cell - 1, cell - 1), colour)
            pairs = zip(self._outline[::2], self._outline[1::2], strict=False)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(theme.colour(theme.TEXT), 2))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawPolygon([QPointF(x * width / 255, y * height / 255) for x, y in pairs])
