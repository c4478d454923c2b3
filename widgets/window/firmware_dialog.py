"""Chooses a real firmware for the simulator, and a team's own files to rehearse."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QWidget

from gcs.views.catalogue import scenarios
from onboard.common.sitl import SITLS, FirmwareChoice, find_sitl, sitl_problem
from widgets.kit import theme
from widgets.kit.controls import button, label, row
from widgets.kit.dialogs import choose_file

_PURPOSE = "The autopilot's own program flies the simulated quadrotor, with the agent behind it."
_NOT_FREE_FLIGHT = ("rig",)


class FirmwareDialog(QDialog):
    """Where the program is missing, it says how to get it."""

    def __init__(
        self,
        parent: QWidget,
        offered: FirmwareChoice,
        start: Callable[[str, FirmwareChoice], object],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Simulate with a real autopilot")
        self.setMinimumWidth(560)
        self._start = start
        self.firmware, self.scenario = QComboBox(), QComboBox()
        for name, sitl in SITLS.items():
            self.firmware.addItem(sitl.title, name)
        self.firmware.setCurrentIndex(self.firmware.findData(offered.firmware))
        self.scenario.addItems([name for name in scenarios() if name not in _NOT_FREE_FLIGHT])
        self.note = label(wrap=True)
        self.note.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.note.setMinimumHeight(3 * self.fontMetrics().lineSpacing())
        self.note.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._form = form = QFormLayout(self)
        form.addRow(label(_PURPOSE, muted=True, wrap=True))
        form.addRow("Firmware", self.firmware)
        form.addRow("Scenario", self.scenario)
        self.config = self._add_file(
            "Vehicle", offered.config, "The scenario's sensors and stages", "*.toml"
        )
        self.params = self._add_file(
            "Parameters",
            offered.params,
            "The defaults, with Mavdeck's advice",
            "*.param *.parm *.params",
        )
        form.addRow(self.note)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.start_button = buttons.addButton("Start", QDialogButtonBox.ButtonRole.AcceptRole)
        self.start_button.setDefault(True)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form.addRow(buttons)
        self.firmware.currentIndexChanged.connect(self._show_program)
        self._show_program()
        self.resize(self.minimumWidth(), form.totalHeightForWidth(self.minimumWidth()))

    def accept(self) -> None:
        texts = (field.text().strip() for field in (self.config, self.params))
        config, params = (Path(text).expanduser() if text else None for text in texts)
        if missing := next(
            (path for path in (config, params) if path and not path.is_file()), None
        ):
            self.note.show_text(f"There is no file {missing}", theme.WARNING)
            return
        super().accept()
        choice = FirmwareChoice(self.firmware.currentData(), config, params)
        self._start(self.scenario.currentText(), choice)

    def _add_file(self, title: str, path: Path | None, without: str, patterns: str) -> QLineEdit:
        field = QLineEdit(str(path or ""))
        field.setPlaceholderText(without)

        def browse() -> None:
            filters = [f"{title} ({patterns})", "All files (*)"]
            choose_file(self, title, filters, lambda chosen: field.setText(str(chosen)))

        self._form.addRow(title, row(field, button("Browse…", browse), margin=0))
        return field

    def _show_program(self) -> None:
        firmware = self.firmware.currentData()
        if problem := sitl_problem(firmware):
            self.note.show_text(f"{problem}. Then start Mavdeck again.", theme.WARNING)
        else:
            self.note.show_text(f"Runs {find_sitl(firmware)}", theme.MUTED)
        self.start_button.setEnabled(problem is None)
