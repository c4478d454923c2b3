"""Draws a depth map over the camera's image, with its scale and the distance under the pointer."""

import math

import numpy as np
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt
from PySide6.QtGui import QImage, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from gcs.views.stereo import ReceivedDepth, scale_colours
from onboard.geometry.arrays import Array
from widgets.kit import theme

_MARGIN, _BAR, _SCALE_WIDTH = 4, 9, 50


def _image(rgba: Array) -> QImage:
    height, width, _ = rgba.shape
    return QImage(rgba.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


class DepthView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(140, 70)
        self.setMouseTracking(True)
        self.depth_map: ReceivedDepth | None = None
        self.marked: Array = np.empty((0, 2))  # row and column of each cell inside the droplet
        self.photo = QImage()
        self.shows_photo = True
        self._cells = QImage()
        self._bar = _image(scale_colours(np.linspace(1, 0, 64)[:, None]))
        self.notice = ""
        self._pointer: QPointF | None = None

    def show_map(self, depth: ReceivedDepth | None, inside: Array | None = None) -> None:
        self.depth_map = depth
        self.marked = np.empty((0, 2)) if inside is None else np.argwhere(inside)
        self.photo = QImage()
        if depth is not None:
            self._cells = _image(depth.rgba())
            if depth.frame.jpeg:
                self.photo.loadFromData(depth.frame.jpeg, "JPEG")
        self.update()

    def set_notice(self, text: str) -> None:
        """Words that veil the map, or stand in its place."""
        if text != self.notice:
            self.notice = text
            self.update()

    def picture_rect(self) -> QRectF:
        room = QRectF(self.rect()).adjusted(_MARGIN, _MARGIN, -_SCALE_WIDTH, -_MARGIN)
        if self.depth_map is None:
            return room
        camera = self.depth_map.frame.camera
        scale = min(room.width() / camera.width, room.height() / camera.height)
        picture = QRectF(0, 0, camera.width * scale, camera.height * scale)
        picture.moveCenter(room.center())
        return picture

    def reading(self) -> str:
        """For the place under the pointer."""
        if self.depth_map is None or self._pointer is None:
            return ""
        picture = self.picture_rect()
        offset = self._pointer - picture.topLeft()
        if not picture.contains(self._pointer):
            return ""
        shares = offset.x() / picture.width(), offset.y() / picture.height()
        range_m, far_m = self.depth_map.range_at_m(*shares), self.depth_map.scale_m[1]
        if math.isnan(range_m):
            return "no match"
        return f"{range_m:.2f} m" if range_m <= far_m else f"over {far_m:.1f} m"

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._pointer = event.position()
        self.update()

    def leaveEvent(self, event: QEvent) -> None:
        self._pointer = None
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setFont(theme.font(11))
            if self.depth_map is not None:
                picture = self.picture_rect()
                self._paint_map(painter, picture, self.depth_map)
                self._paint_scale(painter, picture, self.depth_map)
                if self.notice:
                    painter.fillRect(picture, theme.colour(theme.PANEL, 0.8))
                self._paint_reading(painter, picture)
            painter.setPen(theme.colour(theme.MUTED if self.depth_map is None else theme.WARNING))
            centred = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(self.picture_rect(), centred, self.notice)

    def _paint_map(self, painter: QPainter, picture: QRectF, depth: ReceivedDepth) -> None:
        side = depth.frame.cell_px * picture.width() / depth.frame.camera.width
        painter.save()
        painter.setClipRect(picture)
        painter.fillRect(picture, theme.colour(theme.WINDOW))
        if self.shows_photo and not self.photo.isNull():
            painter.setOpacity(0.55)
            painter.drawImage(picture, self.photo)
            painter.setOpacity(1.0 if depth.frame.cell_px == 1 else 0.6)
        painter.drawImage(QRectF(picture.topLeft(), self._cells.size() * side), self._cells)
        painter.setOpacity(1.0)
        painter.translate(picture.topLeft())
        dot = max(0.45 * side, 2.0)
        corners = (self.marked + 0.5) * side - dot / 2
        painter.setPen(theme.colour(theme.WINDOW) if dot > 3 else Qt.PenStyle.NoPen)
        painter.setBrush(theme.colour("white"))
        painter.drawRects([QRectF(x, y, dot, dot) for y, x in corners.tolist()])
        painter.restore()

    def _paint_scale(self, painter: QPainter, picture: QRectF, depth: ReceivedDepth) -> None:
        bar = QRectF(picture.right() + _MARGIN, picture.top(), _BAR, picture.height())
        painter.drawImage(bar, self._bar)
        painter.setPen(theme.colour(theme.MUTED))
        for metres, share in depth.ticks():
            y = bar.bottom() - share * bar.height()
            painter.drawLine(QPointF(bar.right(), y), QPointF(bar.right() + 2, y))
            baseline = min(max(y + 4, bar.top() + 9), bar.bottom())
            painter.drawText(QPointF(bar.right() + 4, baseline), f"{metres:g} m")

    def _paint_reading(self, painter: QPainter, picture: QRectF) -> None:
        if self._pointer is None or not (text := self.reading()):
            return
        box = QRectF(0, 0, painter.fontMetrics().horizontalAdvance(text) + 10, 18)
        box.moveLeft(min(self._pointer.x() + 8, picture.right() - box.width()))
        box.moveTop(max(self._pointer.y() - 24, picture.top()))
        painter.fillRect(box, theme.colour(theme.WINDOW, 0.9))
        painter.setPen(theme.colour(theme.TEXT))
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
