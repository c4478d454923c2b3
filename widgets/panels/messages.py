"""What the vehicle said and what was done to it, in order."""

from bisect import bisect_right

from PySide6.QtCore import QModelIndex

from gcs.health import Tone, severity_tone
from gcs.telemetry.display import format_time
from gcs.telemetry.flight import Event, EventKind
from widgets import theme
from widgets.context import Context
from widgets.controls import column, table_view
from widgets.panel import Panel, Slot
from widgets.table_model import Cell, TableModel


class MessagesPanel(Panel):
    """In playback, what is yet to come is grey, and a double click goes there."""

    title = "Messages"
    slots = {"Fly": Slot.LEFT_BOTTOM, "Tune": Slot.LEFT_BOTTOM, "Review": Slot.LEFT_BOTTOM}
    order = 20
    refresh_hz = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.model = TableModel[Event](("Time", "Message"), self._cell)
        self.view = table_view()
        self.view.setModel(self.model)
        self.view.horizontalHeader().hide()
        self.view.setColumnWidth(0, 58)
        self.view.doubleClicked.connect(self._seek)
        self._passed = 0
        column(self, self.view)

    def refresh(self) -> None:
        events = self.context.flight.events if self.context.flight else []
        bar = self.view.verticalScrollBar()
        is_at_end = bar.value() == bar.maximum()
        if len(events) != len(self.model.rows) or events[-1:] != self.model.rows[-1:]:
            self.model.set_rows(events.copy())
            if is_at_end and self.context.playback is None:
                self.view.scrollToBottom()
        passed = bisect_right(self.model.rows, self.context.now_s, key=lambda event: event.t_s)
        if passed != self._passed:
            self._passed = passed
            self.view.viewport().update()
            if self.context.playback and passed:
                self.view.scrollTo(self.model.index(passed - 1, 0))

    def _cell(self, event: Event, column: int) -> Cell:
        is_past = event.t_s <= self.context.now_s or self.context.playback is None
        if column == 0:
            return Cell(format_time(event.t_s), theme.MUTED if is_past else theme.STALE)
        text = f"Mode {event.text}" if event.kind is EventKind.MODE else event.text
        return Cell(text, theme.TONES[severity_tone(event.severity) if is_past else Tone.STALE])

    def _seek(self, index: QModelIndex) -> None:
        if playback := self.context.playback:
            playback.seek(self.model.rows[index.row()].t_s)


PANEL = MessagesPanel
