"""The operator's limits for sticks, goals and missions."""

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QWidget

from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import label, row
from widgets.kit.dialogs import show_dialog

_FIELDS = {
    "speed_mps": ("Speed", "m/s at full stick, to a goal and in a mission"),
    "climb_mps": ("Climb", "m/s up or down"),
    "turn_dps": ("Turn", "°/s at full stick"),
    "ceiling_m": ("Ceiling", "m above the floor"),
    "reach_m": ("Reach", "m from the vehicle to a goal"),
}
_NOTE = "For ArduCopter and PX4. Mavdeck's agent goes by its NAV_ parameters, and by the reach."


class LimitsDialog(QDialog):
    """They hold for every vehicle from the next order on, and are remembered."""

    def __init__(self, parent: QWidget, context: Context) -> None:
        super().__init__(parent)
        self.setWindowTitle("Flight limits")
        self._context = context
        self.fields = {name: QLineEdit(f"{getattr(context.limits, name):g}") for name in _FIELDS}
        self.note = label(_NOTE, muted=True, wrap=True)
        form = QFormLayout(self)
        for name, (title, unit) in _FIELDS.items():
            self.fields[name].setFixedWidth(64)
            form.addRow(title, row(self.fields[name], label(unit, muted=True), None, margin=0))
        form.addRow(self.note)
        choices = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(choices.Ok | choices.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form.addRow(buttons)
        show_dialog(self)

    def accept(self) -> None:
        try:
            values = {name: parse_number(field.text()) for name, field in self.fields.items()}
            self._context.limits = self._context.limits.changed(**values)
        except MavdeckError as error:
            self.note.show_text(f"Not changed: {error}", theme.WARNING)
        else:
            super().accept()
