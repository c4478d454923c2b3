"""A button that acts only once it has been held down."""

from PySide6.QtCore import QRectF, Qt, QVariantAnimation, Signal
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QPushButton

from widgets.kit import theme

HOLD_MS = 500


class HoldButton(QPushButton):
    """Letting go early, or sliding off it, does nothing. It never takes the keyboard's focus."""

    held = Signal()
    let_go_early = Signal()

    def __init__(self, text: str, colour: str) -> None:
        super().__init__(text)
        self._colour = colour
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setFont(theme.font(bold=True))
        self.setStyleSheet(f"QPushButton:enabled {{ color: {colour}; border-color: {colour}; }}")
        self._fill = QVariantAnimation(self)
        self._fill.setStartValue(0.0)
        self._fill.setEndValue(1.0)
        self._fill.setDuration(HOLD_MS)
        self._fill.valueChanged.connect(lambda: self.update())
        self._fill.finished.connect(self._finish)
        self.pressed.connect(self._fill.start)
        self.released.connect(self._release)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if self.isDown():
            filled = QRectF(0, 0, self.width() * self._fill.currentValue(), self.height())
            with QPainter(self) as painter:
                painter.fillRect(filled, theme.colour(self._colour, 0.45))

    def _finish(self) -> None:
        if self.isDown():
            self.held.emit()

    def _release(self) -> None:
        if self._fill.state() == QVariantAnimation.State.Running:
            self._fill.stop()
            self.let_go_early.emit()
