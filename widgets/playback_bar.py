"""Play, pause, step and seek, on a timeline that marks mode and parameter changes."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QAction, QHelpEvent, QKeySequence, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QComboBox, QSizePolicy, QToolBar, QToolTip, QWidget

from gcs.logs.playback import Playback
from gcs.telemetry.display import format_time
from widgets import theme
from widgets.context import Context
from widgets.controls import button, label, tooltip
from widgets.plots.markers import MARKER_COLOURS, markers

SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)
_JUMP_S = 5.0
_MARGIN = 8
_REACH = 5  # pixels


class Timeline(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self.setMinimumHeight(26)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if playback := self._context.playback:
            playback.seek(self._time_at(event.position().x()))

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent):
            x = event.pos().x()
            near = markers(
                self._context.flight, self._time_at(x - _REACH), self._time_at(x + _REACH)
            )
            lines = [f"{format_time(mark.t_s)}  {mark.text}" for mark in near[:8]]
            text = "".join(map(tooltip, lines or [format_time(self._time_at(x))]))
            QToolTip.showText(event.globalPos(), text, self)
            return True
        return super().event(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        middle, now_x = self.height() / 2, self._x_at(self._context.now_s)
        track = QRectF(_MARGIN, middle - 2, self.width() - 2 * _MARGIN, 4)
        with QPainter(self) as painter:
            painter.fillRect(track, theme.LINE)
            track.setRight(now_x)
            painter.fillRect(track, theme.ACCENT)
            for x, kind in {
                (round(self._x_at(m.t_s)), m.kind) for m in markers(self._context.flight)
            }:
                painter.setPen(MARKER_COLOURS[kind])
                painter.drawLine(QLineF(x, middle - 9, x, middle + 9))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(theme.colour(theme.TEXT))
            painter.drawEllipse(QPointF(now_x, middle), 6, 6)

    def _pixels_per_s(self) -> float:
        playback = self._context.playback
        return max(self.width() - 2 * _MARGIN, 1) / max(
            playback.duration_s if playback else 0, 1e-3
        )

    def _x_at(self, t_s: float) -> float:
        return _MARGIN + t_s * self._pixels_per_s()

    def _time_at(self, x: float) -> float:
        return (x - _MARGIN) / self._pixels_per_s()


class PlaybackBar(QToolBar):
    def __init__(self, context: Context) -> None:
        super().__init__("Playback")
        self._context = context
        self._shown: object = None
        self.commands = [
            self._action("Play or pause", "Space", _toggle),
            self._action("Step back", ",", lambda p: p.step(-1)),
            self._action("Step forward", ".", lambda p: p.step(1)),
            self._action("Back 5 s", "Ctrl+Left", lambda p: p.seek(p.now_s() - _JUMP_S)),
            self._action("Forward 5 s", "Ctrl+Right", lambda p: p.seek(p.now_s() + _JUMP_S)),
            self._action("Slower", "[", lambda p: _shift_speed(p, -1)),
            self._action("Faster", "]", lambda p: _shift_speed(p, 1)),
        ]
        play, back, forward = self.commands[:3]
        self.play_button = button("Play", play.trigger, "Play or pause (Space)")
        self.play_button.setFixedWidth(60)
        self.timeline = Timeline(context)
        self._speed = QComboBox()
        self._speed.addItems([f"{speed:g}×" for speed in SPEEDS])
        self._speed.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._speed.activated.connect(
            lambda i: self._with_playback(lambda p: p.set_speed(SPEEDS[i]))
        )
        self._time = label()
        self._time.setFont(theme.font(numbers=True))
        for widget in (
            button("‹", back.trigger, "Step back (,)"),
            self.play_button,
            button("›", forward.trigger, "Step forward (.)"),
            self._speed,
            self.timeline,
            self._time,
        ):
            self.addWidget(widget)

    def refresh(self) -> None:
        playback, now_s = self._context.playback, self._context.now_s
        self.setVisible(playback is not None)
        shown = playback and (id(playback), now_s, playback.playing, playback.speed)
        if shown == self._shown and playback:
            return
        self._shown = shown
        for action in self.commands:
            action.setEnabled(playback is not None)
        if playback:
            self.play_button.setText("Pause" if playback.playing else "Play")
            self._speed.setCurrentIndex(_speed_index(playback))
            total = format_time(playback.duration_s)
            self._time.setText(f"{format_time(now_s):>{len(total)}} / {total}")
            self.timeline.update()

    def _action(self, text: str, keys: str, act: Callable[[Playback], None]) -> QAction:
        action = QAction(text, self)
        action.setShortcut(QKeySequence(keys))
        action.triggered.connect(lambda: self._with_playback(act))
        return action

    def _with_playback(self, act: Callable[[Playback], None]) -> None:
        if playback := self._context.playback:
            act(playback)


def _toggle(playback: Playback) -> None:
    if playback.playing:
        playback.pause()
    else:
        playback.play()


def _speed_index(playback: Playback) -> int:
    return min(range(len(SPEEDS)), key=lambda i: abs(SPEEDS[i] - playback.speed))


def _shift_speed(playback: Playback, steps: int) -> None:
    playback.set_speed(SPEEDS[min(max(_speed_index(playback) + steps, 0), len(SPEEDS) - 1)])
