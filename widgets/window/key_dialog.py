"""Making a signing key."""

from collections.abc import Callable

from PySide6.QtWidgets import QDialog, QFormLayout, QLineEdit, QPushButton, QWidget

from onboard.common.errors import MavdeckError
from onboard.protocol.keys import create_key
from widgets.kit import theme
from widgets.kit.controls import label, row

_WHY = (
    "A vehicle that has the key obeys only stations that have it too. "
    "The same passphrase makes the same key on another computer."
)


class KeyDialog(QDialog):
    def __init__(self, parent: QWidget, on_made: Callable[[str], object]) -> None:
        super().__init__(parent)
        self.setWindowTitle("New signing key")
        self.setMinimumWidth(400)
        self._on_made = on_made
        self.name_edit, self.passphrase_edit = QLineEdit(), QLineEdit()
        self.passphrase_edit.setEchoMode(QLineEdit.EchoMode.Password)
        self.passphrase_edit.setPlaceholderText("leave empty for a random key")
        self.problem = label(wrap=True)
        self.problem.setStyleSheet(f"color: {theme.DANGER}")
        make, cancel = QPushButton("Make"), QPushButton("Cancel")
        make.setDefault(True)
        cancel.clicked.connect(self.reject)
        make.clicked.connect(self.accept)
        form = QFormLayout(self)
        form.addRow(label(_WHY, muted=True, wrap=True))
        form.addRow("Name", self.name_edit)
        form.addRow("Passphrase", self.passphrase_edit)
        form.addRow(self.problem)
        form.addRow(row(None, cancel, make, margin=0))

    def accept(self) -> None:
        name = self.name_edit.text().strip()
        try:
            create_key(name, self.passphrase_edit.text() or None)
        except MavdeckError as error:
            self.problem.setText(str(error))
        else:
            self._on_made(name)
            super().accept()
