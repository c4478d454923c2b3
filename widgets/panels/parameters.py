"""Every parameter, searchable. A value is pending until the vehicle confirms it."""

from functools import partial

from PySide6.QtWidgets import QProgressBar, QToolButton

from gcs.parameters.entry import is_large_jump, range_problem
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.protocol.modes import Autopilot
from onboard.protocol.parameter_info import ParameterInfo
from widgets import theme
from widgets.context import Context
from widgets.controls import button, column, row, search_box, table_view
from widgets.dialogs import confirm
from widgets.panel import Panel, Slot
from widgets.table_model import Cell, TableModel
from widgets.tuning.bench import Bench
from widgets.tuning.gain_row import STATE_COLOURS
from widgets.tuning.parameter_file_menu import ParameterFileMenu

HEADINGS = ("Name", "Value", "Unit", "State", "Help")
NAME, VALUE, UNIT, STATE, HELP = range(len(HEADINGS))


class ParametersPanel(Panel):
    title = "Parameters"
    slots = {"Fly": Slot.CENTRE_BOTTOM, "Tune": Slot.CENTRE_BOTTOM, "Review": Slot.CENTRE_TOP}
    order = 80
    refresh_hz = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.search = search_box("Search names and help", self.refresh)
        self.model = TableModel[str](HEADINGS, self._cell)
        self.view = table_view()
        self.view.setModel(self.model)
        for index, width in ((NAME, 150), (VALUE, 100), (UNIT, 84), (STATE, 90)):
            self.view.setColumnWidth(index, width)
        self._progress = QProgressBar()
        self._progress.setFormat("%v of %m")
        self._progress.setFixedWidth(120)
        self._reload = button("Reload", self._download, "Download all parameters again")
        self._values: dict[str, float] = {}
        self._listed: object = None
        self._painted: object = None
        self.files = ParameterFileMenu(context, self)
        files = button("File ▾", lambda: None, "Save, compare and apply; load metadata")
        files.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        files.setMenu(self.files)
        column(self, row(self.search, self._progress, self._reload, files), self.view)

    def reset(self) -> None:
        self.model.set_rows([])  # which also closes an editor that was meant for another vehicle
        self._listed = None

    def refresh(self) -> None:
        flight, vehicle = self.context.flight, self.context.vehicle
        Bench.of(self.context).offer_key(self)
        self._values = flight.parameters_at(self.context.now_s) if flight else {}
        described = len(flight.parameter_info) if flight else 0
        listed = (len(self._values), self.search.text(), described)
        if listed != self._listed and self.view.state() != self.view.State.EditingState:
            self._listed = listed
            self.model.set_rows(sorted(filter(self._matches, self._values)))
        writes = list(map(vehicle.parameters.last_write, self.model.rows)) if vehicle else []
        painted = (self._values, described, [(write, write.state) for write in writes if write])
        if painted != self._painted:
            self._painted = painted
            self.view.viewport().update()
        self._reload.setEnabled(vehicle is not None)
        self._progress.setVisible(vehicle is not None and not vehicle.parameters.complete)
        if vehicle:
            received, total = vehicle.parameters.progress
            self._progress.setMaximum(max(total, 1))
            self._progress.setValue(received)

    def _info(self, name: str) -> ParameterInfo:
        flight = self.context.flight
        return (flight.parameter_info.get(name) if flight else None) or ParameterInfo(name)

    def _matches(self, name: str) -> bool:
        text = f"{name} {self._info(name).help}".lower()
        return all(word in text for word in self.search.text().lower().split())

    def _cell(self, name: str, column: int) -> Cell:
        info, vehicle = self._info(name), self.context.vehicle
        write = vehicle.parameters.last_write(name) if vehicle else None
        if column == VALUE:
            edit = partial(self._take_entry, name) if vehicle else None
            if write and write.pending:
                return Cell(str(write.value), theme.WARNING, str(write), edit)
            value = self._values.get(name, "")
            is_default = info.default in (None, value)
            return Cell(str(value), theme.TEXT if is_default else theme.ACCENT, _limits(info), edit)
        if column == STATE:
            return (
                Cell(write.state.value, STATE_COLOURS[write.state], str(write))
                if write
                else Cell("")
            )
        if column == HELP:
            choices = ", ".join(f"{number} {text}" for number, text in info.choices.items())
            return Cell(f"{info.help}: {choices}" if choices else info.help, theme.MUTED)
        return Cell(name) if column == NAME else Cell(info.unit, theme.MUTED)

    def _take_entry(self, name: str, text: str) -> None:
        vehicle = self.context.vehicle
        if vehicle is None:
            return
        try:
            value = parse_number(text)
            doubt = range_problem(vehicle.flight, name, value)
            if doubt and vehicle.flight.autopilot is Autopilot.MAVDECK:
                raise MavdeckError(doubt)
        except MavdeckError as error:
            self.context.announce(f"Not sent: {error}")
            return
        old, send = vehicle.flight.parameters[name], partial(vehicle.parameters.set, name, value)
        if doubt or is_large_jump(old, value):
            question = f"Change {name} on {vehicle.flight.label} from {old:g} to {value:g}?"
            question += f"\nBy its metadata, {doubt}." * bool(doubt)
            confirm(self.window(), question, "Change", send)
        else:
            send()

    def _download(self) -> None:
        if vehicle := self.context.vehicle:
            vehicle.parameters.refresh()


def _limits(info: ParameterInfo) -> str:
    parts = {"from": info.minimum, "to": info.maximum, "default": info.default}
    return " ".join(f"{word} {value:g}" for word, value in parts.items() if value is not None)


PANEL = ParametersPanel
