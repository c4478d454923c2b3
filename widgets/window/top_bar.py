"""The bar at the top. In a narrow window its left end gives way to the commands at its right."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSizePolicy, QToolBar, QToolButton, QWidget

from widgets.kit.controls import row

_GAP = 14


class TopBar(QToolBar):
    """The menus offer all that is in `spare`, whose first group goes first."""

    def __init__(self, spare: list[list[QToolButton]], kept: list[QWidget]) -> None:
        super().__init__("Commands")
        self._groups = []
        for buttons in spare:
            group, layout = QWidget(), row(*buttons, margin=0)
            layout.addSpacing(_GAP)
            group.setLayout(layout)
            self._groups.append((self.addWidget(group), group))
        spacer = QWidget()
        spacer.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        for widget in (spacer, *kept):
            self.addWidget(widget)
        self._kept = kept
        # Space is the manual pilot's key, and playback's. It must never press one of these.
        for control in self.findChildren(QToolButton):
            control.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def refresh(self) -> None:
        room = self.width() - sum(widget.sizeHint().width() + _GAP for widget in self._kept)
        for action, group in reversed(self._groups):
            room -= group.sizeHint().width() + _GAP // 2
            action.setVisible(room >= 0)
