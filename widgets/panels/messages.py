"""What the vehicle said and what was done to it, in order."""

from bisect import bisect_right

from PySide6.QtCore import QModelIndex, Qt
from PySide6.QtGui import QGuiApplication

from gcs.telemetry.flight import Event, EventKind
from gcs.views.display import format_time
from gcs.views.health import Tone, severity_tone
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ROW_HEIGHT, button, column, one_line, table_view
from widgets.kit.panel import Panel, Slot
from widgets.kit.placeholder import Placeholder
from widgets.kit.table_model import Cell, TableModel

_TIME_WIDTH, _MAX_LINES = 62, 6


class MessagesPanel(Panel):
    """In playback, what is yet to come is grey, and a double click goes there."""

    title = "Messages"
    slots = {"Fly": Slot.LEFT_BOTTOM, "Tune": Slot.LEFT_BOTTOM, "Review": Slot.LEFT_BOTTOM}
    refresh_hz = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.model = TableModel[Event](("Time", "Message"), self._cell)
        self.view = table_view()
        self.view.setModel(self.model)
        self.view.horizontalHeader().hide()
        self.view.setColumnWidth(0, _TIME_WIDTH)
        self.view.setWordWrap(True)
        self.view.setVerticalScrollMode(self.view.ScrollMode.ScrollPerPixel)
        self.view.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._placeholder = Placeholder(self.view)
        self.title_bar.addWidget(button("Copy", self._copy, "The selected messages, or else all"))
        self.title_bar.addStretch(1)
        self._listed: object = None
        self._is_following = True  # live, until the user scrolls up
        bar = self.view.verticalScrollBar()
        bar.actionTriggered.connect(self._note_scroll)
        bar.rangeChanged.connect(self._follow)
        self.view.doubleClicked.connect(self._seek)
        self._passed = 0
        column(self, self.view)

    def reset(self) -> None:
        self._is_following = True

    def refresh(self) -> None:
        flight, notes = self.context.flight, self.context.notes
        events = flight.events if flight else []
        if (listed := (len(events), events[-1:], notes)) != self._listed:
            self._listed = listed
            self.model.set_rows(sorted(events + notes, key=lambda event: event.t_s))
        self._fit_rows()
        self._placeholder.say("" if self.model.rows else "What the vehicle says appears here")
        passed = bisect_right(self.model.rows, self.context.now_s, key=lambda event: event.t_s)
        if passed != self._passed:
            self._passed = passed
            self.view.viewport().update()
            if self.context.playback and passed:
                self.view.scrollTo(self.model.index(passed - 1, 0))

    def _note_scroll(self, _: int) -> None:
        bar = self.view.verticalScrollBar()
        self._is_following = bar.sliderPosition() >= bar.maximum()

    def _follow(self, _: int, end: int) -> None:
        if self._is_following and self.context.playback is None:
            self.view.verticalScrollBar().setValue(end)

    def _fit_rows(self) -> None:
        """Only those in view, as there may be thousands."""
        view, metrics = self.view, self.view.fontMetrics()
        first, width = max(view.rowAt(0), 0), view.columnWidth(1) - 8
        for row in range(len(self.model.rows))[first : first + view.height() // ROW_HEIGHT + 1]:
            text = _text(self.model.rows[row])
            needed = metrics.boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, text).height()
            height = ROW_HEIGHT + min(needed, _MAX_LINES * metrics.height()) - metrics.height()
            view.setRowHeight(row, max(height, ROW_HEIGHT))

    def _copy(self) -> None:
        rows = sorted(index.row() for index in self.view.selectionModel().selectedRows())
        events = [self.model.rows[row] for row in rows] or self.model.rows
        lines = (f"{format_time(event.t_s)}  {_text(event)}\n" for event in events)
        QGuiApplication.clipboard().setText("".join(lines))

    def _cell(self, event: Event, column: int) -> Cell:
        is_past = event.t_s <= self.context.now_s or self.context.playback is None
        if column == 0:
            return Cell(format_time(event.t_s), theme.MUTED if is_past else theme.STALE)
        tone = severity_tone(event.severity) if is_past else Tone.STALE
        return Cell(_text(event), theme.TONES[tone])

    def _seek(self, index: QModelIndex) -> None:
        if playback := self.context.playback:
            playback.seek(self.model.rows[index.row()].t_s)


def _text(event: Event) -> str:
    return one_line(f"Mode {event.text}" if event.kind is EventKind.MODE else event.text)
