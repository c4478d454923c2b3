"""The attitude indicator, with heading, height and speed."""

import math
from bisect import bisect_right

from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPen

from gcs.telemetry.flight import EventKind
from gcs.telemetry.state import Quantity, Reading, latest
from gcs.views.display import format_time
from gcs.views.health import STALE_S
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.panel import Panel, Slot

_SKY, _GROUND = "#1f4d78", "#54402c"
_TAPE_HEIGHT, _ROW_HEIGHT = 26, 36
_READOUT_HEIGHT = 2 * _ROW_HEIGHT + 4
_VISIBLE_PITCH_DEG, _VISIBLE_HEADING_DEG = 56, 100
_CENTRED = Qt.AlignmentFlag.AlignCenter
_COMPASS = {0: "N", 90: "E", 180: "S", 270: "W"}

Readout = tuple[str, str, bool]  # caption, value, is it fresh


class InstrumentsPanel(Panel):
    title = "Attitude"
    slots = {"Fly": Slot.LEFT_TOP, "Tune": Slot.LEFT_TOP, "Review": Slot.RIGHT_BOTTOM}
    refresh_hz = 20

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.attitude_deg = (0.0, 0.0, 0.0)
        self.warning = "NO ATTITUDE"
        self.readouts: list[Readout] = []

    def minimumSizeHint(self) -> QSize:
        return QSize(220, 190)

    def refresh(self) -> None:
        flight, now_s = self.context.flight, self.context.now_s
        attitude, position, velocity = (
            latest(flight, quantity, now_s) if flight else None
            for quantity in (Quantity.ATTITUDE, Quantity.POSITION, Quantity.VELOCITY)
        )
        attitude_deg, warning = (0.0, 0.0, 0.0), "NO ATTITUDE"
        if attitude:
            roll, pitch, yaw = (round(math.degrees(angle), 1) for angle in attitude.values)
            attitude_deg, age_s = (roll, pitch, yaw % 360), now_s - attitude.t_s
            warning = f"STALE {age_s:.0f} s" if age_s > STALE_S else ""
        north, east, down = velocity.values if velocity else (math.nan,) * 3
        place_m = position.values if position else (math.nan,) * 3
        readouts = [
            self._readout("NORTH m", position, place_m[0], "{:z.2f}"),
            self._readout("EAST m", position, place_m[1], "{:z.2f}"),
            self._readout("HEIGHT m", position, -place_m[2], "{:z.2f}"),
            self._time_armed(is_heard=not warning),
            self._readout("SPEED m/s", velocity, math.hypot(north, east), "{:z.2f}"),
            self._readout("CLIMB m/s", velocity, -down, "{:+z.2f}"),
        ]
        if (attitude_deg, warning, readouts) != (self.attitude_deg, self.warning, self.readouts):
            self.attitude_deg, self.warning, self.readouts = attitude_deg, warning, readouts
            self.update()

    def _readout(self, caption: str, source: Reading | None, value: float, form: str) -> Readout:
        if source is None or not math.isfinite(value):
            return caption, "–", False
        text = form.format(value) if abs(value) < 1000 else f"{value:.3g}"
        return caption, text, self.context.now_s - source.t_s <= STALE_S

    def _time_armed(self, is_heard: bool) -> Readout:
        """Of this flight or, once it is over, of the last."""
        events, until_s = (
            self.context.flight.events if self.context.flight else [],
            self.context.now_s,
        )
        for index in reversed(range(bisect_right(events, until_s, key=lambda event: event.t_s))):
            event = events[index]
            if event.kind is EventKind.ARMING:
                if event.text == "Armed":
                    return "ARMED FOR", format_time(until_s - event.t_s)[:-2], is_heard
                until_s = event.t_s
        return "ARMED FOR", "–", False

    def paintEvent(self, event: QPaintEvent) -> None:
        width, height = self.width(), self.height()
        ball = QRectF(0, _TAPE_HEIGHT, width, height - _TAPE_HEIGHT - _READOUT_HEIGHT)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(theme.font(10))
            self._paint_horizon(painter, ball)
            self._paint_fixed_marks(painter, ball)
            self._paint_heading(painter, QRectF(0, 0, width, _TAPE_HEIGHT))
            if self.warning:
                painter.fillRect(
                    QRectF(0, 0, width, ball.bottom()), theme.colour(theme.PANEL, 0.82)
                )
                painter.setFont(theme.font(15, bold=True))
                painter.setPen(theme.WARNING if self.warning.startswith("STALE") else theme.MUTED)
                painter.drawText(ball, _CENTRED, self.warning)
            self._paint_readouts(painter, QRectF(0, ball.bottom(), width, _READOUT_HEIGHT))

    def _paint_horizon(self, painter: QPainter, ball: QRectF) -> None:
        roll_deg, pitch_deg, _ = self.attitude_deg
        per_deg, reach, radius = (
            ball.height() / _VISIBLE_PITCH_DEG,
            ball.width() + ball.height(),
            _radius(ball),
        )
        horizon = min(max(pitch_deg * per_deg, -reach), reach)
        painter.save()
        painter.setClipRect(ball)
        painter.fillRect(ball, _SKY)
        painter.translate(ball.center())
        painter.rotate(-roll_deg)
        painter.fillRect(QRectF(-reach, horizon, 2 * reach, 2 * reach), _GROUND)
        painter.setPen(QPen(theme.colour(theme.TEXT, 0.85), 1))
        painter.drawLine(QLineF(-reach, horizon, reach, horizon))
        for mark_deg in range(-90, 91, 5):
            y, half = horizon - mark_deg * per_deg, 9 if mark_deg % 10 else 18
            if mark_deg and abs(y) < radius - 16:
                painter.drawLine(QLineF(-half, y, half, y))
                if mark_deg % 10 == 0:
                    painter.drawText(QRectF(half + 1, y - 8, 22, 16), _CENTRED, str(mark_deg))
        _triangle(painter, QPointF(0, -radius + 1), 8, theme.WARNING)
        painter.restore()

    def _paint_fixed_marks(self, painter: QPainter, ball: QRectF) -> None:
        painter.save()
        painter.translate(ball.center())
        painter.setPen(QPen(theme.colour(theme.TEXT), 1))
        for mark_deg in (-60, -45, -30, -20, -10, 0, 10, 20, 30, 45, 60):
            direction = QPointF(math.sin(math.radians(mark_deg)), -math.cos(math.radians(mark_deg)))
            length = 5 if mark_deg % 30 else 9
            painter.drawLine(direction * _radius(ball), direction * (_radius(ball) + length))
        painter.setPen(QPen(theme.colour(theme.WARNING), 2.5))
        for side in (-1, 1):
            painter.drawPolyline(
                [QPointF(side * 82, 0), QPointF(side * 46, 0), QPointF(side * 46, 7)]
            )
        painter.drawPoint(0, 0)
        painter.restore()
        if self.warning:
            return
        painter.setPen(theme.TEXT)
        painter.setFont(theme.font(11, numbers=True))
        corner, (roll_deg, pitch_deg, _) = ball.adjusted(6, 0, -6, -3), self.attitude_deg
        bottom = Qt.AlignmentFlag.AlignBottom
        painter.drawText(corner, bottom, f"roll {roll_deg:+z.1f}°")
        painter.drawText(corner, bottom | Qt.AlignmentFlag.AlignRight, f"pitch {pitch_deg:+z.1f}°")

    def _paint_heading(self, painter: QPainter, tape: QRectF) -> None:
        heading_deg, middle = self.attitude_deg[2], tape.center().x()
        painter.setFont(theme.font(10))
        painter.setPen(theme.MUTED)
        nearest_deg = round(heading_deg / 10) * 10
        for mark_deg in range(nearest_deg - 60, nearest_deg + 61, 10):
            x = middle + (mark_deg - heading_deg) * tape.width() / _VISIBLE_HEADING_DEG
            painter.drawLine(QLineF(x, tape.bottom() - 5, x, tape.bottom()))
            if mark_deg % 30 == 0 and 36 < abs(x - middle) < middle - 10:
                text = _COMPASS.get(mark_deg % 360, str(mark_deg % 360))
                painter.drawText(QRectF(x - 15, 4, 30, 16), _CENTRED, text)
        box = QRectF(middle - 24, 2, 48, tape.height() - 8)
        painter.fillRect(box, theme.RAISED)
        painter.setFont(theme.font(13, numbers=True))
        painter.setPen(theme.TEXT)
        painter.drawText(box, _CENTRED, f"{round(heading_deg) % 360:03}°")
        _triangle(painter, QPointF(middle, tape.bottom()), -6, theme.TEXT)

    def _paint_readouts(self, painter: QPainter, area: QRectF) -> None:
        for index, (caption, value, is_fresh) in enumerate(self.readouts):
            line, place, width = index // 3, index % 3, area.width() / 3
            cell = QRectF(place * width, area.top() + line * _ROW_HEIGHT, width, _ROW_HEIGHT)
            painter.setFont(theme.font(9))
            painter.setPen(theme.MUTED)
            painter.drawText(cell.adjusted(0, 4, 0, -20), _CENTRED, caption)
            font = theme.font(17, numbers=True)
            font.setStrikeOut(not is_fresh and value != "–")
            painter.setFont(font)
            painter.setPen(theme.TEXT if is_fresh else theme.STALE)
            painter.drawText(cell.adjusted(0, 14, 0, 0), _CENTRED, value)


def _radius(ball: QRectF) -> float:
    return min(ball.width(), ball.height()) / 2 - 12


def _triangle(painter: QPainter, tip: QPointF, height: float, colour: str) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(theme.colour(colour))
    painter.drawPolygon([tip, tip + QPointF(-5, height), tip + QPointF(5, height)])
