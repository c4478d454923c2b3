"""The strip under the commands: the vehicle's health, the alert line, and the clock."""

from datetime import datetime

from PySide6.QtCore import QEvent, QRect, Qt
from PySide6.QtGui import QHelpEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QSizePolicy, QToolTip, QWidget

from gcs import health
from gcs.health import Indicator, Tone
from gcs.live import Connection
from gcs.telemetry.display import format_time
from widgets import theme
from widgets.context import Context
from widgets.controls import tooltip

_WIDTHS = (92, 62, 88, 136, 124, 96)
_CLOCK_WIDTH = 110
_HEIGHT = 38
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


class StatusStrip(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self.cells: dict[str, Indicator] = {}
        self.alert: Indicator | None = None
        self._clock = ("", Indicator())
        self._context = context
        self.setFixedHeight(_HEIGHT)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def refresh(self) -> None:
        context = self._context
        view = (context.session, context.flight, context.now_s)
        cells = dict(zip(health.CAPTIONS, health.indicators(*view), strict=True))
        alert = health.alert(*view)
        if context.announcement and not (alert and alert.tone is Tone.DANGER):
            alert = context.announcement
        shown = (cells, alert, self._read_clock())
        if shown != (self.cells, self.alert, self._clock):
            self.cells, self.alert, self._clock = shown
            self.update()

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent):
            texts = [(rect, cell.detail) for rect, _, cell in self._placed_cells()]
            texts.append((self._alert_rect(), self.alert.text if self.alert else ""))
            text = next((text for rect, text in texts if rect.contains(event.pos())), "")
            QToolTip.showText(event.globalPos(), tooltip(text), self)
            return True
        return super().event(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for rect, caption, cell in self._placed_cells():
                _plate(painter, rect, cell.tone)
                painter.setPen(theme.MUTED)
                painter.setFont(theme.font(9))
                painter.drawText(rect.adjusted(8, 3, 0, -22), _LEFT, caption)
                _write(painter, rect.adjusted(8, 14, -4, -2), cell)
            _plate(painter, self._alert_rect(), self.alert.tone if self.alert else Tone.PLAIN)
            if self.alert:
                _write(painter, self._alert_rect().adjusted(10, 0, -6, 0), self.alert)

    def _read_clock(self) -> tuple[str, Indicator]:
        session, now_s = self._context.session, self._context.now_s
        if session is None:
            return "TIME", Indicator()
        if isinstance(session, Connection):
            elapsed = format_time(now_s)[:-2]
            if session.recording_problem:
                return "NOT RECORDING", Indicator(elapsed, Tone.DANGER, session.recording_problem)
            return "● RECORDING", Indicator(elapsed, Tone.PLAIN, str(session.recording or ""))
        try:
            moment = datetime.fromtimestamp((session.start_unix_s or float("nan")) + now_s)
        except (ValueError, OverflowError, OSError):
            return "TIME", Indicator(format_time(now_s), Tone.PLAIN, "The log has no date")
        return f"{moment:%Y-%m-%d}", Indicator(f"{moment:%H:%M:%S}", Tone.PLAIN, "Local time")

    def _placed_cells(self) -> list[tuple[QRect, str, Indicator]]:
        placed, left = [], 0
        for width, (caption, cell) in zip(_WIDTHS, self.cells.items(), strict=False):
            placed.append((QRect(left, 0, width - 4, _HEIGHT), caption, cell))
            left += width
        return [
            *placed,
            (QRect(self.width() - _CLOCK_WIDTH, 0, _CLOCK_WIDTH, _HEIGHT), *self._clock),
        ]

    def _alert_rect(self) -> QRect:
        left = sum(_WIDTHS)
        return QRect(left, 0, self.width() - left - _CLOCK_WIDTH - 4, _HEIGHT)


def _plate(painter: QPainter, rect: QRect, tone: Tone) -> None:
    is_loud = tone in (Tone.WARNING, Tone.DANGER)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(
        theme.colour(theme.TONES[tone], 0.18) if is_loud else theme.colour(theme.PANEL)
    )
    painter.drawRoundedRect(rect, 4, 4)


def _write(painter: QPainter, rect: QRect, cell: Indicator) -> None:
    font = theme.font(14, bold=cell.tone in (Tone.WARNING, Tone.DANGER))
    font.setStrikeOut(cell.tone is Tone.STALE and cell.text != Indicator().text)
    painter.setFont(font)
    painter.setPen(theme.TONES[cell.tone])
    text = painter.fontMetrics().elidedText(cell.text, Qt.TextElideMode.ElideRight, rect.width())
    painter.drawText(rect, _LEFT | Qt.TextFlag.TextSingleLine, text)
