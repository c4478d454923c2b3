"""Each sensor's de-rotated flow, on the sphere of view as seen along the nose."""

import math

from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from gcs.views.flow import Rose
from onboard.protocol.payloads.flow import FlowStatus
from widgets.kit import theme

_KEY_SHARE = 0.3  # the key's length, over the radius
_MAX_LABELS = 9
_CENTRED = Qt.AlignmentFlag.AlignCenter


class FlowRose(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.status: FlowStatus | None = None
        self.rose: Rose | None = None
        self.notice = ""

    def minimumSizeHint(self) -> QSize:
        return QSize(160, 110)

    def show_status(self, status: FlowStatus | None, notice: str = "") -> None:
        if status is not self.status or notice != self.notice:
            self.rose = Rose.of(status, self.rose) if status else None
            self.status, self.notice = status, notice
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(theme.font(10))
            if self.status and self.rose:
                radius = min(self.width() - 56, self.height() - 28) / 2
                self._paint_key(painter, radius, self.rose.key_dps)
                painter.translate(self.width() / 2, self.height() / 2)
                _paint_rings(painter, radius, self.rose.rim_deg)
                _paint_sensors(painter, radius, self.rose, self.status)
                painter.resetTransform()
            if self.notice:
                painter.fillRect(self.rect(), theme.colour(theme.PANEL, 0.75))
                painter.setFont(theme.font(12))
                painter.setPen(theme.WARNING if self.status else theme.MUTED)
                painter.drawText(self.rect(), _CENTRED | Qt.TextFlag.TextWordWrap, self.notice)

    def _paint_key(self, painter: QPainter, radius: float, key_dps: int) -> None:
        painter.setPen(theme.MUTED)
        painter.drawText(QPointF(6, self.height() - 12), f"{key_dps} °/s")
        _arrow(painter, QPointF(6, self.height() - 6), QPointF(_KEY_SHARE * radius, 0))


def _paint_rings(painter: QPainter, radius: float, rim_deg: int) -> None:
    painter.setPen(theme.LINE)
    painter.drawLines([QLineF(-radius, 0, radius, 0), QLineF(0, -radius, 0, radius)])
    step_deg = 45 if rim_deg >= 90 else 15
    for ring_deg in range(step_deg, rim_deg + 1, step_deg):
        ring = radius * ring_deg / rim_deg
        painter.setPen(theme.LINE)
        painter.drawEllipse(QPointF(), ring, ring)
        painter.setPen(theme.STALE)
        painter.drawText(QPointF(3, ring - 3), f"{ring_deg}°")
    painter.setPen(theme.MUTED)
    for text, x, y in (
        ("up", 0, -radius - 8),
        ("down", 0, radius + 7),
        ("left", -radius - 14, 0),
        ("right", radius + 15, 0),
    ):
        painter.drawText(QRectF(x - 20, y - 8, 40, 16), _CENTRED, text)


def _paint_sensors(painter: QPainter, radius: float, rose: Rose, status: FlowStatus) -> None:
    rows = zip(rose.tails, rose.arrows, status.trusts, status.distances_m, strict=True)
    for tail, arrow, trust, distance_m in rows:
        colour = theme.STALE if math.isnan(trust) else theme.ACCENT if trust > 0.5 else theme.DANGER
        place = QPointF(*tail) * radius
        painter.setPen(QPen(theme.colour(colour), 1.6))
        painter.drawEllipse(place, 2.5, 2.5)
        _arrow(painter, place, QPointF(*arrow) * (_KEY_SHARE * radius))
        if math.isfinite(distance_m) and len(rose.tails) <= _MAX_LABELS:
            painter.setPen(theme.TEXT)
            beside = QRectF(place.x() - (41 if tail[0] < 0 else -5), place.y() - 8, 36, 16)
            painter.drawText(beside, _CENTRED, f"{distance_m:.1f} m")


def _arrow(painter: QPainter, tail: QPointF, way: QPointF) -> None:
    shaft = QLineF(tail + way, tail)
    painter.drawLine(shaft)
    for turn_deg in (-25, 25) if shaft.length() > 6 else ():
        painter.drawLine(QLineF.fromPolar(5, shaft.angle() + turn_deg).translated(shaft.p1()))
