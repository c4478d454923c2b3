"""Play, pause, step and seek."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QComboBox, QToolBar

from gcs.logs.playback import Playback
from gcs.views.display import format_time
from gcs.views.plots.markers import next_marker_s
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import button, label
from widgets.plots.style import precise_time
from widgets.window.timeline import Timeline

SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)
_JUMP_S = 5.0


class PlaybackBar(QToolBar):
    def __init__(self, context: Context) -> None:
        super().__init__("Playback")
        self._context = context
        self._shown: object = None
        self.commands = [
            self._action("Play or pause", "Space", _toggle),
            self._action("Step back", ",", partial(self._step, -1)),
            self._action("Step forward", ".", partial(self._step, 1)),
            self._action("Back 5 s", "Ctrl+Left", lambda p: p.seek(p.now_s() - _JUMP_S)),
            self._action("Forward 5 s", "Ctrl+Right", lambda p: p.seek(p.now_s() + _JUMP_S)),
            self._action("Previous marker", "Alt+Left", partial(self._to_marker, -1)),
            self._action("Next marker", "Alt+Right", partial(self._to_marker, 1)),
            self._action("To the start", "Ctrl+Home", lambda p: p.seek(0.0)),
            self._action("Slower", "[", lambda p: _shift_speed(p, -1)),
            self._action("Faster", "]", lambda p: _shift_speed(p, 1)),
        ]
        play, back, forward = self.commands[:3]
        self.play_button = button("Play", play.trigger, "Play or pause (Space)")
        self.play_button.setFixedWidth(60)
        self.timeline = Timeline(context)
        self._speed = QComboBox()
        self._speed.addItems([f"{speed:g}×" for speed in SPEEDS])
        self._speed.setToolTip("Speed ([ and ])")
        self._speed.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._speed.activated.connect(
            lambda i: self._with_playback(lambda p: p.set_speed(SPEEDS[i]))
        )
        self._time = label()
        self._time.setFont(theme.font(numbers=True))
        for widget in (
            button("‹", back.trigger, "To the plotted sample before (,)"),
            self.play_button,
            button("›", forward.trigger, "To the next plotted sample (.)"),
            self._speed,
            self.timeline,
            self._time,
        ):
            self.addWidget(widget)

    def refresh(self) -> None:
        playback, now_s = self._context.playback, self._context.now_s
        self.setVisible(playback is not None)
        span = self._context.plots.span(self._context.flight)
        shown = playback and (playback.duration_s, now_s, playback.playing, playback.speed, span)
        if shown == self._shown and playback:
            return
        self._shown = shown
        for action in self.commands:
            action.setEnabled(playback is not None)
        if playback:
            self.play_button.setText("Pause" if playback.playing else "Play")
            self._speed.setCurrentIndex(_speed_index(playback))
            total = format_time(playback.duration_s)
            self._time.setText(f"{precise_time(now_s):>{len(total) + 2}} / {total}")
            self.timeline.update()

    def _step(self, direction: int, playback: Playback) -> None:
        """A log has a sample of something every few microseconds, so the plotted ones count."""
        flight, plots = self._context.flight, self._context.plots
        t_s = plots.next_sample_s(flight, playback.now_s(), direction) if flight else None
        if t_s is None:
            playback.step(direction)
        else:
            playback.pause()
            playback.seek(t_s)

    def _to_marker(self, direction: int, playback: Playback) -> None:
        flight = self._context.flight
        if flight and (t_s := next_marker_s(flight, playback.now_s(), direction)) is not None:
            playback.pause()
            playback.seek(t_s)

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
