"""Starts, follows and saves the calibration of a real vehicle's sensor."""

from PySide6.QtWidgets import (
    QComboBox,
    QLineEdit,
    QProgressBar,
    QSpinBox,
    QWidget,
)

from gcs.live.setup import SetupClient
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.protocol.payloads import setup as wire
from widgets.kit.context import Context
from widgets.kit.controls import button, column, label, row
from widgets.kit.dialogs import confirm
from widgets.panels.coverage_view import CoverageView

_HOW = {
    "camera": "Show the camera a flat chessboard. Count its inner corners, and measure a square.",
    "stereo": "Show both cameras a flat chessboard. Count its inner corners, and measure a square.",
    "accelerometer": "With the propellers off, rest the vehicle on each of its six sides.",
    "flow": "With the propellers off, turn the vehicle about its centre, far from walls.",
}


class CalibrationView(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self.choice = QComboBox()
        self.choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.start_button = button("Start", self._start)
        self.save_button = button("Save", lambda: self._act("save"), "The agent restarts to use it")
        self.cancel_button = button("Cancel", lambda: self._act("cancel"))
        self.forget_button = button("Forget…", self._forget, "Go back to the configuration's own")
        self.columns, self.rows = QSpinBox(), QSpinBox()
        for box, value in ((self.columns, wire.Board().columns), (self.rows, wire.Board().rows)):
            box.setRange(3, 30)
            box.setValue(value)
        self.square = QLineEdit(f"{wire.Board().square_m * 1000:g}")
        self.square.setFixedWidth(44)
        self._board = QWidget()
        self._board.setLayout(
            row(self.columns, label("×"), self.rows, label("corners,"), self.square,
                label("mm apart"), None, margin=0)
        )  # fmt: skip
        self.hint, self.result = label(wrap=True), label(muted=True, wrap=True)
        self._bar = QProgressBar()
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(6)
        self.coverage = CoverageView()
        buttons = (self.start_button, self.save_button, self.cancel_button, self.forget_button)
        top = row(label("Calibrate"), self.choice, *buttons, None, margin=0)
        parts = (top, self._board, self.hint, self._bar, self.result, self.coverage)
        layout = column(self, *parts, stretch=self.coverage)
        layout.setSpacing(5)
        layout.setContentsMargins(6, 6, 6, 6)

    def show_report(self, report: wire.SetupReport) -> None:
        vehicle, progress = self._context.vehicle, report.progress
        names = [sensor.name for sensor in report.sensors if sensor.procedure]
        if names != [self.choice.itemText(at) for at in range(self.choice.count())]:
            self.choice.clear()
            self.choice.addItems(names)
        if progress:
            self.choice.setCurrentText(progress.sensor)
        self.setVisible(bool(names))
        chosen = next((s for s in report.sensors if s.name == self.choice.currentText()), None)
        procedure = (chosen.procedure if chosen else None) or ""
        can_act = vehicle is not None and not vehicle.service(SetupClient).is_busy
        for control in (self.choice, self._board, self.start_button, self.forget_button):
            control.setEnabled(can_act and not progress)
        self.save_button.setEnabled(can_act and bool(progress and progress.can_save))
        self.cancel_button.setEnabled(can_act)
        self._board.setVisible(procedure in ("camera", "stereo"))
        self.start_button.setVisible(not progress)
        self.forget_button.setVisible(not progress and bool(chosen and chosen.is_stored))
        for widget in (self.save_button, self.cancel_button, self._bar):
            widget.setVisible(bool(progress))
        progress = progress or wire.Progress("", hint=_HOW.get(procedure, ""))
        error = (
            "" if progress.error_px is None else f"Reprojection error {progress.error_px:.2f} px. "
        )
        self.hint.setText(progress.hint)
        self.result.setText(error + progress.result)
        self._bar.setValue(min(max(progress.percent, 0), 100))
        self.coverage.show_coverage(progress.coverage, progress.outline)

    def _start(self) -> None:
        try:
            square_mm = parse_number(self.square.text())
            if not 1 <= square_mm <= 1000:
                raise MavdeckError("it must be from 1 to 1000 mm")
        except MavdeckError as error:
            self._context.announce(f"The square's size: {error}")
        else:
            self._act(
                "start", wire.Board(self.columns.value(), self.rows.value(), square_mm / 1000)
            )

    def _forget(self) -> None:
        if vehicle := self._context.vehicle:
            setup, name = vehicle.service(SetupClient), self.choice.currentText()
            text = f"Stop using the calibration of {name} that was made from a station?"
            question = confirm(self.window(), text, "Forget", lambda: setup.act("forget", name))
            self._context.flight_changed.connect(question.close)

    def _act(self, action: wire.Action, board: wire.Board | None = None) -> None:
        if vehicle := self._context.vehicle:
            vehicle.service(SetupClient).act(action, self.choice.currentText(), board)
