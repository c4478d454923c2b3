"""Draws a camera's picture with features, search ellipses, flow vectors and regions."""

import math

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QImage, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from onboard.protocol.payloads.overlay import Mark, Overlay
from widgets.kit import theme

COLOURS = {
    Mark.MATCHED: theme.GOOD,
    Mark.NEW: theme.ACCENT,
    Mark.MISSED: theme.WARNING,
    Mark.REJECTED: theme.DANGER,
}
_MARGIN, _DOT = 4, 1.5


class CameraPicture(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(140, 70)
        self.photo = QImage()
        self.overlays: list[Overlay] = []
        self.notice = ""  # veils the picture, or stands in its place
        self.shows_marks = True

    def paintEvent(self, event: QPaintEvent) -> None:
        room = QRectF(self.rect()).adjusted(_MARGIN, _MARGIN, -_MARGIN, 0)
        with QPainter(self) as painter:
            if self.overlays:
                self._paint_picture(painter, room)
            painter.setFont(theme.font(11))
            painter.setPen(theme.colour(theme.WARNING if self.overlays else theme.MUTED))
            centred = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(room, centred, self.notice)

    def _paint_picture(self, painter: QPainter, room: QRectF) -> None:
        width, height = self.overlays[0].width, self.overlays[0].height
        scale = min(room.width() / width, room.height() / height)
        picture = QRectF(0, 0, width * scale, height * scale)
        picture.moveCenter(room.center())
        painter.save()
        painter.setClipRect(picture)
        hint = QPainter.RenderHint
        painter.setRenderHints(hint.Antialiasing | hint.SmoothPixmapTransform)
        painter.fillRect(picture, theme.colour(theme.WINDOW))
        painter.setOpacity(0.6 if self.shows_marks else 1.0)  # so that the marks stand out
        painter.drawImage(picture, self.photo)
        painter.setOpacity(1.0)
        painter.translate(picture.topLeft())
        for overlay in self.overlays if self.shows_marks else ():
            _paint_marks(painter, overlay, picture.width() / overlay.width)
        painter.restore()
        if self.notice:
            painter.fillRect(picture, theme.colour(theme.PANEL, 0.8))


def _paint_marks(painter: QPainter, overlay: Overlay, scale: float) -> None:
    for x, y, long_px, short_px, angle_rad, mark in overlay.features.tolist():
        colour = theme.colour(COLOURS[Mark(int(mark))])
        painter.save()
        painter.translate(scale * x, scale * y)
        painter.rotate(math.degrees(angle_rad))
        painter.setPen(QPen(colour, 1.2))
        if not long_px:  # it was followed, not searched for
            painter.setBrush(colour)
        painter.drawEllipse(QPointF(), max(scale * long_px, _DOT), max(scale * short_px, _DOT))
        painter.restore()
    painter.setPen(QPen(theme.colour(theme.SETPOINT), 1.2))
    for box in (scale * overlay.boxes).tolist():
        painter.drawRect(QRectF(*box))
    painter.setPen(QPen(theme.colour(theme.CURVES[4]), 1.2))
    for x, y, dx, dy in (scale * overlay.arrows).tolist():
        painter.drawEllipse(QPointF(x, y), 1.0, 1.0)
        painter.drawLine(QPointF(x, y), QPointF(x + dx, y + dy))
