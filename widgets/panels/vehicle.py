"""A real vehicle's sensors, what to change before flying, and its calibrations."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLineEdit,
    QProgressBar,
    QScrollArea,
    QSpinBox,
    QWidget,
)

from gcs.live.setup import Setup, latest_report
from gcs.telemetry.flight import Flight
from gcs.telemetry.table_names import table_name
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.protocol import setup as wire
from widgets import theme
from widgets.context import Context
from widgets.controls import ROW_HEIGHT, button, column, label, row, table_view
from widgets.coverage_view import CoverageView
from widgets.dialogs import confirm
from widgets.panel import Panel, Slot
from widgets.table_model import Cell, TableModel

_NOT_REAL = "No report. Only a vehicle that runs `mavdeck-agent run` sends one."
_HOW = {
    "camera": "Show the camera a flat chessboard. Count its inner corners, and measure a square.",
    "stereo": "Show both cameras a flat chessboard. Count its inner corners, and measure a square.",
    "accelerometer": "With the propellers off, rest the vehicle on each of its six sides.",
    "flow": "With the propellers off, turn the vehicle about its centre, far from walls.",
}


def _stack(*items: QWidget | QHBoxLayout, stretch: QWidget) -> QWidget:
    box = QWidget()
    layout = column(box, *items, stretch=stretch)
    layout.setSpacing(5)
    layout.setContentsMargins(6, 6, 6, 6)
    return box


def _cell(sensor: wire.Sensor, at: int) -> Cell:
    if at == 0:
        return Cell(sensor.name)
    if sensor.fault:
        return Cell(sensor.fault, theme.DANGER)
    return Cell(f"{sensor.rate_hz} Hz" + ", calibrated from a station" * sensor.is_stored)


class VehiclePanel(Panel):
    title = "Vehicle"
    slots = {"Fly": Slot.CENTRE_TOP}
    order = 70
    refresh_hz = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._report: wire.Report | None = None
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._make_checks(), 1)
        layout.addWidget(self._make_calibration(), 1)

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        name = table_name("TUNNEL", wire.REPORT_TYPE)
        tables = flight.store.tables() if flight else ()
        return any(table.name.partition("@")[0] == name for table in tables)

    def refresh(self) -> None:
        flight, vehicle, absence = self.context.flight, self.context.vehicle, _NOT_REAL
        if vehicle:
            vehicle.service(Setup).watch()
        try:
            self._report = latest_report(flight, self.context.now_s) if flight else None
        except MavdeckError as error:
            self._report, absence = None, str(error)
        self._show_checks(self._report, absence)
        self._show_calibration(self._report or wire.Report())

    def _make_checks(self) -> QWidget:
        self.readiness, self.facts = label(wrap=True), label(muted=True, wrap=True)
        self.sensors = TableModel[wire.Sensor](("Sensor", "State"), _cell)
        self._table = table_view()
        self._table.setModel(self.sensors)
        self._table.horizontalHeader().hide()
        self._table.setColumnWidth(0, 80)
        self.advice = label(wrap=True)
        self.advice.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.advice.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        area = QScrollArea()
        area.setWidgetResizable(True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        area.setWidget(
            _stack(self.readiness, self.facts, self._table, self.advice, stretch=self.advice)
        )
        return area

    def _make_calibration(self) -> QWidget:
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
        self._calibration = _stack(*parts, stretch=self.coverage)
        return self._calibration

    def _show_checks(self, report: wire.Report | None, absence: str) -> None:
        text, colour, facts = absence, theme.MUTED, ""
        if report:
            text = f"Not ready: {report.problem}" if report.problem else "The agent is ready"
            colour = theme.WARNING if report.problem else theme.GOOD
            facts = f"Flight controller: {report.controller}\nRecording: {report.recording}"
        self.readiness.show_text(text, colour)
        self.facts.setText(facts)
        sensors, advice = (report.sensors, report.advice) if report else ([], [])
        self.sensors.set_rows(sensors)
        self._table.setVisible(bool(sensors))
        self._table.setFixedHeight(ROW_HEIGHT * len(sensors) + 4)
        lines = ["In the flight controller:", *(f"• {line}" for line in advice)]
        self.advice.setText("\n".join(lines) if advice else "")

    def _show_calibration(self, report: wire.Report) -> None:
        vehicle, progress = self.context.vehicle, report.progress
        names = [sensor.name for sensor in report.sensors if sensor.procedure]
        if names != [self.choice.itemText(at) for at in range(self.choice.count())]:
            self.choice.clear()
            self.choice.addItems(names)
        if progress:
            self.choice.setCurrentText(progress.sensor)
        self._calibration.setVisible(bool(names))
        chosen = next((s for s in report.sensors if s.name == self.choice.currentText()), None)
        procedure = (chosen.procedure if chosen else None) or ""
        can_act = vehicle is not None and not vehicle.service(Setup).is_busy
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
            self.context.announce(f"The square's size: {error}")
        else:
            self._act(
                "start", wire.Board(self.columns.value(), self.rows.value(), square_mm / 1000)
            )

    def _forget(self) -> None:
        if vehicle := self.context.vehicle:
            setup, name = vehicle.service(Setup), self.choice.currentText()
            text = f"Stop using the calibration of {name} that was made from a station?"
            confirm(self.window(), text, "Forget", lambda: setup.act("forget", name))

    def _act(self, action: wire.Action, board: wire.Board | None = None) -> None:
        if vehicle := self.context.vehicle:
            vehicle.service(Setup).act(action, self.choice.currentText(), board)


PANEL = VehiclePanel
