"""The timer that draws the window: fast while something happens, and otherwise slow."""

import time
from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, QTimer
from PySide6.QtGui import QGuiApplication

FAST_MS, SLOW_MS = 33, 500
AWAKE_S = 2.0
_Type = QEvent.Type
_INPUT = {
    _Type.MouseMove,
    _Type.MouseButtonPress,
    _Type.MouseButtonRelease,
    _Type.Wheel,
    _Type.KeyPress,
    _Type.ShortcutOverride,  # a shortcut's key never comes as a press
    _Type.Drop,
    _Type.Resize,
}


class Pace(QObject):
    def __init__(self, parent: QObject, draw: Callable[[], None]) -> None:
        super().__init__(parent)
        self.timer = QTimer(self, interval=FAST_MS)
        self.timer.timeout.connect(draw)
        self.timer.timeout.connect(self._slow_down)
        self.timer.start()
        self.wake()

    def wake(self) -> None:
        self._woken_s = time.monotonic()
        if self.timer.interval() != FAST_MS:
            self.timer.setInterval(FAST_MS)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in _INPUT:
            self.wake()
        return False

    def _slow_down(self) -> None:
        if self.timer.interval() == FAST_MS and time.monotonic() > self._woken_s + AWAKE_S:
            self.timer.setInterval(SLOW_MS)
            # Input passes through these, and far fewer other events than through the application.
            for window in QGuiApplication.allWindows():
                window.installEventFilter(self)
