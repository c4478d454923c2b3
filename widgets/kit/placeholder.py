"""Why a view is empty, said in its middle."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QAbstractScrollArea, QLabel, QSizePolicy, QVBoxLayout

from widgets.kit import theme


class Placeholder(QLabel):
    def __init__(self, view: QAbstractScrollArea) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        layout = QVBoxLayout(view.viewport())
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self)
        self.hide()

    def say(self, text: str, colour: str = theme.MUTED) -> None:
        """Without a text it goes away."""
        if text != self.text():
            self.setText(text)
            self.setStyleSheet(f"color: {colour}; background: {theme.PANEL}; padding: 0 16px")
            self.setVisible(bool(text))
