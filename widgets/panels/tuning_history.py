"""Every change of a gain, whichever loop it was in, and what came of it."""

from PySide6.QtCore import QModelIndex

from gcs.tuning.history import Record, gain_history
from gcs.views.display import format_time
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import column, table_view
from widgets.kit.panel import Panel, Slot
from widgets.kit.placeholder import Placeholder
from widgets.kit.table_model import Cell, TableModel
from widgets.panels.tuning.bench import NO_VEHICLE, Bench
from widgets.panels.tuning.states import STATE_COLOURS


class HistoryPanel(Panel):
    title = "Gain history"
    slots = {"Tune": Slot.CENTRE_BOTTOM}
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.model = TableModel[Record](("Time", "Gain", "Change", "State", "Why"), _cell)
        self.view = table_view()
        self.view.setModel(self.model)
        for index, width in enumerate((64, 150, 150, 90)):
            self.view.setColumnWidth(index, width)
        self.view.doubleClicked.connect(self._seek)
        self.placeholder = Placeholder(self.view)
        column(self, self.view)

    def refresh(self) -> None:
        editor = Bench.of(self.context).editor
        self.model.set_rows(gain_history(editor)[::-1] if editor else [])
        absence = "No gain has been changed in this flight." if editor else NO_VEHICLE
        self.placeholder.say("" if self.model.rows else absence)

    def _seek(self, index: QModelIndex) -> None:
        if playback := self.context.playback:
            playback.seek(self.model.rows[index.row()].t_s)


def _cell(record: Record, column: int) -> Cell:
    return (
        Cell(format_time(record.t_s), theme.MUTED),
        Cell(record.name),
        Cell(f"{record.old:g} → {record.new:g}"),
        Cell(record.state.value, STATE_COLOURS[record.state]),
        Cell(record.why, theme.MUTED),
    )[column]
