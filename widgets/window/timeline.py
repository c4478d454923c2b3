"""A log from end to end: when the motors were armed, its markers, the selection, the playhead."""

from PySide6.QtCore import QEvent, QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QHelpEvent, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QSizePolicy, QToolTip, QWidget

from gcs.views.display import format_time
from gcs.views.plots.markers import PlotMark, armed_spans, markers
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import tooltip
from widgets.plots.style import MARK_COLOURS

_MARGIN = 8
_REACH = 5  # pixels
_LISTED = 8


class Timeline(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._scene: tuple[object, list[QRectF], dict[str, list[QLineF]]] = (None, [], {})
        self.setMinimumHeight(26)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        context.flight_changed.connect(self._forget)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if playback := self._context.playback:
            playback.seek(self._time_at(event.position().x()))
            self.update()

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and (flight := self._context.flight):
            x = event.pos().x()
            near = markers(flight, self._time_at(x - _REACH), self._time_at(x + _REACH))
            lines = [f"{format_time(each.t_s)}  {each.text}" for each, _ in near[:_LISTED]]
            lines += [f"and {len(near) - _LISTED} more"] * (len(near) > _LISTED)
            text = "".join(map(tooltip, lines or [format_time(self._time_at(x))]))
            QToolTip.showText(event.globalPos(), text, self)
            return True
        return super().event(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        context = self._context
        if (playback := context.playback) is None:
            return
        armed, ticks = self._marks(playback.duration_s)
        with QPainter(self) as painter:
            for bar in armed:
                painter.fillRect(bar, theme.colour(MARK_COLOURS[PlotMark.ARMING], 0.2))
            if span := context.plots.span(context.flight):
                painter.fillRect(self._bar(*span, 24), theme.colour(theme.ACCENT, 0.25))
            painter.fillRect(self._bar(0, playback.duration_s, 4), theme.LINE)
            painter.fillRect(self._bar(0, playback.now_s(), 4), theme.ACCENT)
            for colour, lines in ticks.items():
                painter.setPen(colour)
                painter.drawLines(lines)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(theme.colour(theme.TEXT))
            painter.drawEllipse(QPointF(self._x_at(playback.now_s()), self.height() / 2), 6, 6)

    def _forget(self) -> None:
        self._scene = (None, [], {})
        self.update()

    def _marks(self, duration_s: float) -> tuple[list[QRectF], dict[str, list[QLineF]]]:
        if (flight := self._context.flight) and self._scene[0] != self.size():
            middle, ticks = (
                self.height() / 2,
                {colour: list[QLineF]() for colour in MARK_COLOURS.values()},
            )
            for event, mark in markers(flight, 0, duration_s, 1 / self._pixels_per_s()):
                x = round(self._x_at(event.t_s))
                ticks[MARK_COLOURS[mark]].append(QLineF(x, middle - 9, x, middle + 8))
            armed = [self._bar(*span, 18) for span in armed_spans(flight, duration_s)]
            self._scene = (self.size(), armed, ticks)
        return self._scene[1:]

    def _bar(self, from_s: float, to_s: float, height: float) -> QRectF:
        left = self._x_at(from_s)
        return QRectF(left, (self.height() - height) / 2, self._x_at(to_s) - left, height)

    def _pixels_per_s(self) -> float:
        playback = self._context.playback
        duration_s = max(playback.duration_s if playback else 0, 1e-3)
        return max(self.width() - 2 * _MARGIN, 1) / duration_s

    def _x_at(self, t_s: float) -> float:
        return _MARGIN + t_s * self._pixels_per_s()

    def _time_at(self, x: float) -> float:
        return (x - _MARGIN) / self._pixels_per_s()
