"""Two sticks, drawn; and, while it has the focus, worked by the keyboard."""

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QFocusEvent, QKeyEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from gcs.live.manual import Sticks
from widgets.kit import theme

_Key = Qt.Key
_DEAD_MAN = _Key.Key_Space
_AXES = (  # in the order of `Sticks`
    (_Key.Key_Up, _Key.Key_Down),
    (_Key.Key_Right, _Key.Key_Left),
    (_Key.Key_W, _Key.Key_S),
    (_Key.Key_D, _Key.Key_A),
)
_KEYS = {_DEAD_MAN, *(key for pair in _AXES for key in pair)}
_COMMAND_KEYS = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.AltModifier


class StickPad(QWidget):
    keys_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setMinimumSize(120, 60)
        self._held: set[int] = set()
        self._shown: tuple[Sticks, str] = (Sticks(), theme.STALE)

    @property
    def keyboard(self) -> Sticks | None:
        if _DEAD_MAN not in self._held:
            return None
        return Sticks(*(float((more in self._held) - (less in self._held)) for more, less in _AXES))

    def show_sticks(self, sticks: Sticks, colour: str) -> None:
        if (sticks, colour) != self._shown:
            self._shown = (sticks, colour)
            self.update()

    def event(self, event: QEvent) -> bool:
        """Its keys go ahead of shortcuts, but those with Ctrl, such as Land, still work."""
        is_offer = isinstance(event, QKeyEvent) and event.type() == QEvent.Type.ShortcutOverride
        if is_offer and isinstance(event, QKeyEvent) and _is_ours(event):
            event.accept()
            return True
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not _is_ours(event):
            event.ignore()
        elif not event.isAutoRepeat():  # a key that was down before the focus came does not count
            self._held.add(event.key())
            self.keys_changed.emit()

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        if not event.isAutoRepeat():
            self._held.discard(event.key())
            self.keys_changed.emit()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self._held.clear()
        self.keys_changed.emit()
        super().focusOutEvent(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        sticks, colour = self._shown
        half = min(self.width() / 4 - 6, self.height() / 2 - 14, 48)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(theme.font(11))
            for side, right, up, text in (
                (1, sticks.turn, sticks.up, "W S climb, A D turn"),
                (3, sticks.right, sticks.forward, "Arrows move"),
            ):
                centre = QPointF(side * self.width() / 4, self.height() / 2 - 8)
                painter.setPen(theme.colour(theme.ACCENT if self.hasFocus() else theme.LINE))
                painter.setBrush(theme.colour(theme.WINDOW))
                corner = QPointF(half, half)
                painter.drawRoundedRect(QRectF(centre - corner, centre + corner), 6, 6)
                painter.setPen(theme.colour(theme.MUTED))
                below = QRectF(centre.x() - 80, centre.y() + half + 2, 160, 16)
                painter.drawText(below, Qt.AlignmentFlag.AlignCenter, text)
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(theme.colour(colour))
                painter.drawEllipse(centre + QPointF(right, -up) * (half - 7), 6, 6)


def _is_ours(event: QKeyEvent) -> bool:
    return event.key() in _KEYS and not event.modifiers() & _COMMAND_KEYS
