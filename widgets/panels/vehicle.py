"""A real vehicle's sensors and load, what to change before flying, and its calibrations."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QHBoxLayout,
    QScrollArea,
    QWidget,
)

from gcs.live.setup import SetupClient, latest_report
from gcs.telemetry.flight import Flight
from gcs.telemetry.table_names import table_name
from onboard.common.errors import MavdeckError
from onboard.protocol.payloads import setup as wire
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ROW_HEIGHT, column, label, table_view
from widgets.kit.panel import Panel, Slot
from widgets.kit.table_model import Cell, TableModel
from widgets.panels.calibration_view import CalibrationView
from widgets.panels.load_view import LoadView

_NOT_REAL = "No report. Only a vehicle that runs `mavdeck-agent run` sends one."
_UNHEARD = "Nothing is heard from the vehicle."


def _cell(sensor: wire.SensorHealth, at: int) -> Cell:
    if at == 0:
        return Cell(sensor.name)
    if sensor.fault:
        return Cell(sensor.fault, theme.DANGER)
    return Cell(f"{sensor.rate_hz} Hz" + ", calibrated from a station" * sensor.is_stored)


class VehiclePanel(Panel):
    title = "Vehicle"
    slots = {"Fly": Slot.CENTRE_TOP}
    refresh_hz = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.calibration = CalibrationView(context)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._make_checks(), 1)
        layout.addWidget(self.calibration, 1)

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        name = table_name("TUNNEL", wire.REPORT_TYPE)
        tables = flight.store.tables() if flight else ()
        return any(table.name.partition("@")[0] == name for table in tables)

    def refresh(self) -> None:
        flight, vehicle = self.context.flight, self.context.vehicle
        report, absence = None, _NOT_REAL
        if vehicle:
            vehicle.service(SetupClient).watch()
        try:
            if vehicle and not vehicle.alive:  # its last "ready" must not stand
                absence = _UNHEARD
            elif flight:
                report = latest_report(flight, self.context.now_s)
        except MavdeckError as error:
            absence = str(error)
        self._show_checks(report, absence)
        self.calibration.show_report(report or wire.SetupReport())

    def _make_checks(self) -> QWidget:
        self.readiness, self.facts = label(wrap=True), label(muted=True, wrap=True)
        self.sensors = TableModel[wire.SensorHealth](("Sensor", "State"), _cell)
        self._table = table_view()
        self._table.setModel(self.sensors)
        self._table.horizontalHeader().hide()
        self._table.setColumnWidth(0, 80)
        self.advice = label(wrap=True)
        self.advice.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.advice.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.load = LoadView()
        area = QScrollArea()
        area.setWidgetResizable(True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        area.setWidget(checks := QWidget())
        parts = (self.readiness, self.facts, self._table, self.load, self.advice)
        layout = column(checks, *parts, stretch=self.advice)
        layout.setSpacing(5)
        layout.setContentsMargins(6, 6, 6, 6)
        return area

    def _show_checks(self, report: wire.SetupReport | None, absence: str) -> None:
        text, colour, facts = absence, theme.MUTED, ""
        if report:
            text = f"Not ready: {report.problem}" if report.problem else "The agent is ready"
            colour = theme.WARNING if report.problem else theme.GOOD
            facts = f"Flight controller: {report.controller}\nRecording: {report.recording}"
        self.readiness.show_text(text, colour)
        self.facts.setText(facts)
        self.load.show_load(report.load if report else None)
        sensors, advice = (report.sensors, report.advice) if report else ([], [])
        self.sensors.set_rows(sensors)
        self._table.setVisible(bool(sensors))
        self._table.setFixedHeight(ROW_HEIGHT * len(sensors) + 4)
        lines = ["In the flight controller:", *(f"• {line}" for line in advice)]
        self.advice.setText("\n".join(lines) if advice else "")
