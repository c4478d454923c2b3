"""The strip under the commands: the vehicle's health, the alert line, and the clock."""

from datetime import datetime

from PySide6.QtCore import QEvent, QRect, Qt
from PySide6.QtGui import QHelpEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QApplication, QSizePolicy, QToolTip, QWidget

from gcs.live import Connection
from gcs.live.simulator import SimulatorConnection
from gcs.views import health
from gcs.views.display import format_time
from gcs.views.health import Indicator, Tone
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import one_line, tooltip

_WIDTHS = (92, 66, 88, 136, 124, 96)
_CLOCK_WIDTH = 110
_RESTART = ". F5 starts it again"
_HEIGHT = 38
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


class StatusStrip(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self.cells: dict[str, Indicator] = {}
        self.alert: Indicator | None = None
        self._clock = ("", Indicator())
        self._busy_s: float | None = None
        self._context = context
        self.setFixedHeight(_HEIGHT)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def refresh(self) -> None:
        context = self._context
        view = (context.session, context.flight, context.now_s)
        cells = dict(zip(health.CAPTIONS, health.indicators(*view), strict=True))
        alert, session = health.alert(*view), context.session
        if alert and isinstance(session, Connection) and alert.text == session.problem:
            has_ended = isinstance(session, SimulatorConnection) and session.failure
            alert = alert._replace(text=_sentence(alert.text) + _RESTART * bool(has_ended))
        is_danger = alert is not None and alert.tone is Tone.DANGER
        if is_danger and not ((self.alert and self.alert.tone is Tone.DANGER) or context.playback):
            QApplication.alert(self.window())  # in the task bar, if another window is in front
        if context.announcement and not is_danger:
            alert = context.announcement
        shown = (cells, alert, self._read_clock(), context.now_s if context.is_starting else None)
        if shown != (self.cells, self.alert, self._clock, self._busy_s):
            self.cells, self.alert, self._clock, self._busy_s = shown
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
                _write(painter, self._alert_rect().adjusted(10, 0, -6, 0), self.alert, lines=2)
            if self._busy_s is not None:
                _sweep(painter, self._alert_rect(), self._busy_s)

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


def _sentence(text: str) -> str:
    """With a capital, unless it begins with a path or an address."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].isalpha() else text


def _plate(painter: QPainter, rect: QRect, tone: Tone) -> None:
    is_loud = tone in (Tone.WARNING, Tone.DANGER)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(
        theme.colour(theme.TONES[tone], 0.18) if is_loud else theme.colour(theme.PANEL)
    )
    painter.drawRoundedRect(rect, 4, 4)


def _sweep(painter: QPainter, rect: QRect, t_s: float) -> None:
    """A bar that goes to and fro: the compiler does not say how much is left."""
    length, share = rect.width() // 5, abs(t_s / 2 % 2 - 1)
    left = rect.left() + 4 + round(share * (rect.width() - length - 8))
    painter.fillRect(left, rect.bottom() - 2, length, 2, theme.WARNING)


def _write(painter: QPainter, rect: QRect, cell: Indicator, lines: int = 1) -> None:
    """What does not fit is first made smaller, then wrapped if it may be, and then cut."""
    text = one_line(cell.text)
    for pixels in (14, 12):
        font = theme.font(pixels, bold=cell.tone in (Tone.WARNING, Tone.DANGER))
        font.setStrikeOut(cell.tone is Tone.STALE and cell.text != Indicator().text)
        painter.setFont(font)
        if painter.fontMetrics().horizontalAdvance(text) <= rect.width():
            break
    metrics = painter.fontMetrics()
    shown: list[str] = []
    while len(shown) < lines - 1 and metrics.horizontalAdvance(text) > rect.width():
        fitting = metrics.elidedText(text, Qt.TextElideMode.ElideRight, rect.width())[:-1]
        shown.append(fitting.rpartition(" ")[0] or fitting)
        text = text[len(shown[-1]) :].lstrip()
    shown.append(metrics.elidedText(text, Qt.TextElideMode.ElideRight, rect.width()))
    painter.setPen(theme.TONES[cell.tone])
    painter.drawText(rect, _LEFT, "\n".join(shown))
