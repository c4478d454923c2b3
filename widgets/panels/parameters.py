"""Every parameter, searchable. A value is pending until the vehicle confirms it."""

import math
from functools import partial

from PySide6.QtCore import QAbstractItemModel, QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QCheckBox, QProgressBar, QStyledItemDelegate, QWidget

from gcs.live import Vehicle
from gcs.parameters.entry import is_large_jump, range_problem
from gcs.telemetry.flight import Flight
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.protocol.payloads.parameter_info import ParameterInfo
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import (
    ElidedLabel,
    button,
    column,
    menu_button,
    row,
    search_box,
    table_view,
)
from widgets.kit.panel import Panel, Slot
from widgets.kit.placeholder import Placeholder
from widgets.kit.table_model import Cell, Index, TableModel
from widgets.panels.tuning.bench import Bench
from widgets.panels.tuning.parameter_file_menu import ParameterFileMenu
from widgets.panels.tuning.states import STATE_COLOURS

HEADINGS = ("Name", "Value", "Unit or meaning", "State", "Help")
NAME, VALUE, UNIT, STATE, HELP = range(len(HEADINGS))
_NO_HELP = "File ▾ loads help, units and ranges"


class _EnterOnly(QStyledItemDelegate):
    """Qt would also take half a number when the focus leaves, as it does for any dialog."""

    def eventFilter(self, editor: QObject, event: QEvent) -> bool:
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress:
            editor.setProperty("is_entered", event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter))
        return super().eventFilter(editor, event)

    def setModelData(self, editor: QWidget, model: QAbstractItemModel, index: Index) -> None:
        if editor.property("is_entered"):
            editor.setProperty("is_entered", False)  # a question about it takes the focus
            super().setModelData(editor, model, index)


class ParametersPanel(Panel):
    title = "Parameters"
    slots = {"Fly": Slot.CENTRE_BOTTOM, "Tune": Slot.CENTRE_BOTTOM, "Review": Slot.CENTRE_TOP}
    refresh_hz = 5
    nobody = "Connect to a vehicle, or open a log, to see its parameters."

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.search = search_box("Search names and help", self.refresh)
        self.model = TableModel[str](HEADINGS, self._cell)
        self.view = table_view()
        self.view.setModel(self.model)
        self.view.setItemDelegateForColumn(VALUE, _EnterOnly(self))
        for index, width in ((NAME, 150), (VALUE, 90), (UNIT, 110), (STATE, 90)):
            self.view.setColumnWidth(index, width)
        self._progress = QProgressBar()
        self._progress.setFormat("%v of %m")
        self._progress.setFixedWidth(120)
        self._reload = button("Reload", self._download, "Download all parameters again")
        self._values: dict[str, float] = {}
        self._listed: object = None
        self._painted: object = None
        self.changed = QCheckBox("Changed")
        self.changed.setToolTip(
            "Only those that changed in this flight, or differ from their default"
        )
        self.changed.toggled.connect(self.refresh)
        self.placeholder = Placeholder(self.view)
        self.note = ElidedLabel()
        self.files = ParameterFileMenu(context, self, self.owner)
        self.title_bar.addWidget(menu_button("File", self.files, "Save, compare, apply; load help"))
        self.title_bar.addWidget(self._reload)
        self.title_bar.addWidget(self.note, 1)
        column(self, row(self.search, self._progress, self.changed), self.view)

    def owner(self) -> tuple[Flight | None, Vehicle | None]:
        """Whose parameters these are."""
        return self.context.flight, self.context.vehicle

    def reset(self) -> None:
        self.model.set_rows([])  # which also closes an editor that was meant for another vehicle
        self._listed = None

    def refresh(self) -> None:
        flight, vehicle = self.owner()
        Bench.of(self.context).offer_key(self)
        self._values = flight.parameters_at(self.context.now_s) if flight else {}
        described = len(flight.parameter_info) if flight else 0
        changes = list(flight.parameter_changes) if flight and self.changed.isChecked() else None
        listed = (len(self._values), self.search.text(), described, changes)
        if listed != self._listed and self.view.state() != self.view.State.EditingState:
            self._listed = listed
            names = self._values if changes is None else self._unusual({c.name for c in changes})
            self.model.set_rows(sorted(filter(self._matches, names)))
            self.view.setColumnHidden(UNIT, not described)
            self.view.setColumnHidden(HELP, not described)
            self.view.setColumnHidden(STATE, vehicle is None)
        self._explain(flight, vehicle)
        writes = list(map(vehicle.parameters.last_write, self.model.rows)) if vehicle else []
        painted = (self._values, described, [(write, write.state) for write in writes if write])
        if painted != self._painted:
            self._painted = painted
            self.view.viewport().update()
        self._reload.setVisible(vehicle is not None)
        self._progress.setVisible(vehicle is not None and not vehicle.parameters.complete)
        if vehicle:
            received, total = vehicle.parameters.progress
            self._progress.setMaximum(max(total, 1))
            self._progress.setValue(received)

    def _explain(self, flight: Flight | None, vehicle: Vehicle | None) -> None:
        listed, count = len(self.model.rows), len(self._values)
        absence = (
            "Waiting for the vehicle's parameters…" if vehicle else "This log has no parameters."
        )
        absence = "No parameter matches." if count else absence if flight else self.nobody
        self.placeholder.say("" if listed else absence)
        notes = [f"{listed} of {count}" if listed < count else f"{count} parameters"]
        notes += ["double-click a value; Enter sends it"] * bool(vehicle)
        notes += [_NO_HELP] * bool(flight and not flight.parameter_info)
        self.note.setText(" · ".join(notes) if count else "")

    def _unusual(self, changed: set[str]) -> list[str]:
        return [name for name in self._values if name in changed or not self._is_default(name)]

    def _is_default(self, name: str) -> bool:
        """As far as is known, and in the 32 bits that the vehicle has for it."""
        default, value = self._info(name).default, self._values.get(name, math.nan)
        return default is None or math.isclose(default, value, rel_tol=1e-6)

    def _info(self, name: str) -> ParameterInfo:
        flight = self.owner()[0]
        return (flight.parameter_info.get(name) if flight else None) or ParameterInfo(name)

    def _matches(self, name: str) -> bool:
        text = f"{name} {self._info(name).help}".lower()
        return all(word in text for word in self.search.text().lower().split())

    def _cell(self, name: str, column: int) -> Cell:
        info, vehicle = self._info(name), self.owner()[1]
        write = vehicle.parameters.last_write(name) if vehicle else None
        if column == VALUE:
            edit = partial(self._take_entry, name) if vehicle else None
            if write and write.pending:
                return Cell(str(write.value), theme.WARNING, str(write), edit)
            colour = theme.TEXT if self._is_default(name) else theme.ACCENT
            return Cell(str(self._values.get(name, "")), colour, _limits(info), edit)
        if column == STATE:
            return (
                Cell(write.state.value, STATE_COLOURS[write.state], str(write))
                if write
                else Cell("")
            )
        if column == HELP:
            choices = ", ".join(f"{number} {text}" for number, text in info.choices.items())
            return Cell(f"{info.help}: {choices}" if choices else info.help, theme.MUTED)
        if column == NAME:
            return Cell(name)
        meanings = (text for code, text in info.choices.items() if code == self._values.get(name))
        return Cell(next(meanings, "" if info.unit == "1" else info.unit), theme.MUTED)

    def _take_entry(self, name: str, text: str) -> None:
        vehicle = self.owner()[1]
        if vehicle is None:
            return
        try:
            value = parse_number(text)
            doubt = range_problem(vehicle.flight, name, value)
            if doubt and vehicle.flight.firmware.describes_parameters:
                raise MavdeckError(doubt)
        except MavdeckError as error:
            self.context.announce(f"Not sent: {error}")
            return
        old, send = vehicle.flight.parameters[name], partial(vehicle.parameters.set, name, value)
        if doubt or is_large_jump(old, value):
            question = f"Change {name} on {vehicle.flight.label} from {old:g} to {value:g}?"
            question += f"\nBy its metadata, {doubt}." * bool(doubt)
            Bench.of(self.context).ask(self, question, send)
        else:
            send()

    def _download(self) -> None:
        if vehicle := self.owner()[1]:
            vehicle.parameters.refresh()


def _limits(info: ParameterInfo) -> str:
    parts = {"from": info.minimum, "to": info.maximum, "default": info.default}
    return " ".join(f"{word} {value:g}" for word, value in parts.items() if value is not None)
