"""Whether the vehicle is ready to fly indoors, why not, and the work that makes it so."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QScrollArea, QTableView, QWidget

from gcs.live import RequestState
from gcs.live.ground_work import GroundWork
from gcs.live.services.readiness import Assessment, Readiness, Weight
from gcs.parameters.backups import backup_folder, last_backup
from onboard.common.errors import MavdeckError
from onboard.protocol.advice import Change
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ROW_HEIGHT, ElidedLabel, button, column, label, row, table_view
from widgets.kit.dialogs import choose_file, confirm, show_dialog, window_title
from widgets.kit.panel import Panel, Slot
from widgets.kit.table_model import Cell, TableModel, fit_columns
from widgets.panels.motor_test import MotorTestDialog

_NOT_LIVE = "Connect to a vehicle, and this says what keeps it from flying."
_MARKS = {Weight.BLOCKS: "✖", Weight.UNKNOWN: "…", Weight.CAUTION: "!"}
_TIPS = {
    "Apply…": "Show the changes, back up the old values, write the new, and reboot if need be",
    "Restore…": "Put back the values that an Apply has changed",
    "Reboot…": "Start the autopilot again",
    "Motor test…": "Turn one motor at a time, with the propellers off",
}


class _Row(NamedTuple):
    name: str
    now: str
    new: str
    why: str = ""


def _advised(change: Change) -> _Row:
    now, new = (f"{value:.7g}{change.unit}" for value in (change.value, change.advised))
    why = change.setting.why + " (takes a reboot)" * change.setting.reboots
    return _Row(change.name, now, new, why[0].upper() + why[1:])


def _table(headings: Sequence[str]) -> tuple[QTableView, TableModel[_Row]]:
    colours = (theme.TEXT, theme.WARNING, theme.GOOD, theme.MUTED)
    view, model = table_view(), TableModel[_Row](headings, lambda r, at: Cell(r[at], colours[at]))
    view.setModel(model)
    return view, model


class ReadinessPanel(Panel):
    """The verdict, what the vehicle complains of, and the settings that are wrong."""

    title = "Ready to fly?"
    slots = {"Fly": Slot.CENTRE_TOP}
    refresh_hz = 3

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.question: QDialog | None = None
        self.verdict, self.estimator = label(), ElidedLabel()
        self.findings, self.outcome = label(wrap=True), label(wrap=True)
        self.findings.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._view, self.settings = _table(("Wrong indoors", "Now", "Advised", "Why"))
        self._view.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._view.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        acts = (self._ask_apply, self._choose_backup, self._ask_reboot, self._test_motors)
        self.buttons = {
            text: button(text, act, tip)
            for (text, tip), act in zip(_TIPS.items(), acts, strict=True)
        }
        for each in self.buttons.values():
            self.title_bar.addWidget(each)
        font = self.verdict.font()
        font.setBold(True)
        self.verdict.setFont(font)
        head = row(self.verdict, margin=0)
        head.addWidget(self.estimator, 1)
        area = QScrollArea()
        area.setWidgetResizable(True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        area.setWidget(content := QWidget())
        layout = column(content, head, self.outcome, self.findings, self._view)
        layout.addStretch(1)
        layout.setSpacing(5)
        layout.setContentsMargins(6, 6, 6, 6)
        column(self, area)

    def reset(self) -> None:
        """A question is about one vehicle."""
        question, self.question = self.question, None
        if question is not None:
            question.close()

    def refresh(self) -> None:
        vehicle = self.context.vehicle
        if vehicle is None:
            self._show(Assessment([]), _NOT_LIVE, theme.MUTED)
            self.outcome.hide()
            for each in self.buttons.values():
                each.setEnabled(False)
            return
        readiness, ground = vehicle.service(Readiness), vehicle.service(GroundWork)
        found, work, firmware = readiness.assess(), ground.work, vehicle.flight.firmware
        if work and work.pending:  # half-changed settings would raise false complaints
            self._show(Assessment([]), f"{work.doing or work.label}…", theme.TEXT)
        else:
            readiness.watch()
            self._show(found, *_verdict(found, vehicle.commands.armed))
        self.outcome.setVisible(bool(work and not work.pending))
        if work:
            kept = f". The old values are in {work.backup.name}" if work.backup else ""
            is_done = work.state is RequestState.CONFIRMED
            self.outcome.show_text(f"{work}{kept}", theme.MUTED if is_done else theme.WARNING)
        has_settings = bool(readiness.settings()) and vehicle.parameters.complete
        offers = (found.can_apply, has_settings, firmware.can_reboot, bool(firmware.motor_order))
        for each, is_offered in zip(self.buttons.values(), offers, strict=True):
            each.setEnabled(is_offered and ground.objection is None)
        if isinstance(self.question, MotorTestDialog):
            self.question.refresh()

    def leave_sight(self) -> None:
        self.reset()

    def _show(self, found: Assessment, verdict: str, colour: str) -> None:
        self.verdict.show_text(verdict, colour)
        self.estimator.setText(found.estimator)
        lines = [f"{_MARKS[f.weight]}  {f.text}" for f in found.findings if f.change is None]
        self.findings.setText("\n".join(lines))
        self.findings.setVisible(bool(lines))
        self._view.setVisible(bool(found.changes))
        if (rows := list(map(_advised, found.changes))) != self.settings.rows:
            self.settings.set_rows(rows)
            fit_columns(self._view)
            heading = self._view.horizontalHeader().sizeHint().height()
            self._view.setFixedHeight(heading + ROW_HEIGHT * len(rows) + 4)

    def _keep(self, question: QDialog) -> None:
        self.reset()
        self.question = question
        question.finished.connect(lambda: self._forget(question))

    def _forget(self, question: QDialog) -> None:
        if self.question is question:
            self.question = None

    def _ask_apply(self) -> None:
        if vehicle := self.context.vehicle:
            found = vehicle.service(Readiness).assess()
            steps = ["The old values are kept in a backup."] * bool(found.changes)
            steps += ["The autopilot is rebooted."] * found.needs_reboot
            steps += ["Its estimator is given an origin."] * found.needs_origin
            rows, title = list(map(_advised, found.changes)), f"Apply to {vehicle.flight.label}"
            ground = vehicle.service(GroundWork)
            self._ask_changes(title, rows, " ".join(steps), "Apply", lambda: ground.apply(found))

    def _choose_backup(self) -> None:
        if vehicle := self.context.vehicle:
            start = last_backup(vehicle.flight) or backup_folder(vehicle.flight)
            filters = ["Backups (*.param)"]
            self._keep(choose_file(self, "Restore a backup", filters, self.ask_restore, start))

    def ask_restore(self, path: Path) -> None:
        if (vehicle := self.context.vehicle) is None:
            return
        ground, present = vehicle.service(GroundWork), vehicle.flight.parameters.copy()
        try:
            if not (values := ground.differences_from(path)):
                raise MavdeckError(f"the vehicle has the values of {path.name} already")
        except MavdeckError as error:
            self.context.announce(f"Nothing is restored: {error}")
            return
        rows = [_Row(name, f"{present[name]:.7g}", f"{new:.7g}") for name, new in values.items()]
        note = f"From {path.name}." + " The autopilot is rebooted." * ground.needs_reboot(values)
        title = f"Restore {vehicle.flight.label}"
        self._ask_changes(title, rows, note, "Restore", lambda: ground.restore(values))

    def _ask_changes(
        self, title: str, rows: list[_Row], note: str, verb: str, act: Callable[[], object]
    ) -> None:
        """Enter and Escape both cancel."""
        dialog = QDialog(self.window())
        dialog.setWindowTitle(window_title(title))
        has_reasons = any(each.why for each in rows)
        view, model = _table(("Setting", "Now", "New", "Why")[: 3 + has_reasons])
        model.setParent(dialog)
        model.set_rows(rows)
        fit_columns(view)
        answers = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        yes = answers.addButton(verb, QDialogButtonBox.ButtonRole.AcceptRole)
        yes.setObjectName("confirm")
        yes.setAutoDefault(False)
        answers.button(QDialogButtonBox.StandardButton.Cancel).setDefault(True)
        answers.accepted.connect(dialog.accept)
        answers.rejected.connect(dialog.reject)
        dialog.accepted.connect(lambda: act())
        layout = column(dialog, *[view] * bool(rows), label(note, wrap=True), answers, stretch=view)
        layout.setSpacing(8)
        layout.setContentsMargins(8, 8, 8, 8)
        dialog.resize(820 if has_reasons else 420, min(110 + ROW_HEIGHT * len(rows), 560))
        self._keep(dialog)
        show_dialog(dialog)

    def _ask_reboot(self) -> None:
        if vehicle := self.context.vehicle:
            text = f"Reboot the autopilot of {vehicle.flight.label}?"
            self._keep(confirm(self.window(), text, "Reboot", vehicle.service(GroundWork).reboot))

    def _test_motors(self) -> None:
        if vehicle := self.context.vehicle:
            self._keep(dialog := MotorTestDialog(self.window(), vehicle))
            show_dialog(dialog)


def _verdict(found: Assessment, is_armed: bool) -> tuple[str, str]:
    if any(finding.weight is Weight.BLOCKS for finding in found.findings):
        return "Armed, but not fit to fly" if is_armed else "Not ready to fly", theme.WARNING
    if not found.is_ready:
        return "Checking…", theme.MUTED
    return "Armed" if is_armed else "Ready to fly", theme.GOOD
