"""The chosen loop's step response for each set of gains, overlaid."""

import time

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHeaderView, QSplitter

from gcs.tuning.analysis import HEADINGS, Response, shown_span_s
from gcs.tuning.watch import ResponseWatch
from widgets import theme
from widgets.context import Context
from widgets.controls import ElidedLabel, column, label, table_view
from widgets.panel import Panel, Slot
from widgets.table_model import Cell, TableModel
from widgets.tuning.background import Background
from widgets.tuning.bench import Bench
from widgets.tuning.chart import Chart, fit_columns

_LIVE_EVERY_S = 2.0
_REST_FACTOR = 5  # so that a long segment cannot keep a core busy
_ORDER = (1, 3, 4, 5, 6)  # of the columns; a laptop has room for the others only below the table
_GAINS, _FIRST_FIGURE = 1, 3


class ResponsesPanel(Panel):
    title = "Step responses"
    slots = {"Tune": Slot.CENTRE_BOTTOM}
    order = 10
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.responses: list[Response] = []
        self._watch: ResponseWatch | None = None
        self._work = Background[list[Response]]("step responses")
        self._due_s = self._started_s = 0.0
        self._subject = ElidedLabel()
        self.title_bar.addWidget(self._subject, 1)
        self.chart = Chart("Response to a step of 1, against seconds")
        self.model = TableModel[Response]([HEADINGS[i] for i in _ORDER], self._cell)
        self.view = table_view()
        self.view.setModel(self.model)
        self.view.horizontalHeader().setStretchLastSection(False)
        self.view.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.details = ElidedLabel()
        self.details.setContentsMargins(8, 0, 8, 0)
        self.details.setAlignment(Qt.AlignmentFlag.AlignLeft)
        self.view.clicked.connect(self._draw)
        self.words = label(wrap=True)
        self.words.setContentsMargins(8, 2, 8, 4)
        self.words.setStyleSheet(f"color: {theme.WARNING}")
        sides = QSplitter(Qt.Orientation.Horizontal)
        sides.addWidget(self.view)
        sides.addWidget(self.chart)
        sides.setSizes([620, 380])
        column(self, sides, self.details, self.words, stretch=sides)

    def reset(self) -> None:
        self._watch = None
        self._work.forget()
        self._show([], "")

    def refresh(self) -> None:
        bench = Bench.of(self.context)
        editor, binding = bench.editor, bench.binding
        if editor is None or binding is None:
            return
        if self._watch is None or self._watch.binding is not binding:
            self.reset()
            self._watch, self._due_s = ResponseWatch(editor.flight, editor.profile, binding), 0.0
            self._subject.setText(f"{binding.label}, split at each confirmed change of gains")
        if isinstance(found := self._work.take(), list):
            self._due_s += _REST_FACTOR * (time.monotonic() - self._started_s)
            self._show(found, "" if found else "There is no setpoint and response of this loop.")
        elif not self._work.is_busy and time.monotonic() >= self._due_s:
            self._started_s = time.monotonic()
            self._due_s = self._started_s + _LIVE_EVERY_S if editor.can_write else float("inf")
            self._work.start(self._watch.update)

    def _show(self, responses: list[Response], words: str) -> None:
        selected = self.view.currentIndex().row()
        self.responses = responses
        self.model.set_rows(responses[::-1])  # the newest first
        fit_columns(self.view)
        if 0 <= selected < len(responses):
            self.view.selectRow(selected)
        self._draw()
        if words:
            self.words.setText(words)
            self.words.show()

    def _draw(self) -> None:
        rows = self.model.rows
        chosen = rows[max(self.view.currentIndex().row(), 0)] if rows else None
        self.words.setText((chosen and chosen.problem) or "")
        self.words.setVisible(bool(self.words.text()))
        span, gains, error, *_ = chosen.cells(self.responses) if chosen else [""] * 3
        self.details.setText(f"{span} · RMS error {error} · {gains}" if chosen else "")
        self.chart.clear()
        span_s = shown_span_s(self.responses)
        for response in self.responses:
            if step := response.step:
                shown, width = step.t <= span_s, 1 + (response is chosen)
                self.chart.add(
                    step.t[shown], step.values[shown], self._colour(response), width=width
                )
        self.chart.add_level(1.0)
        self.chart.plot.setXRange(0, span_s, padding=0)

    def _colour(self, response: Response) -> str:
        drawn = [each for each in self.responses if each.step]
        return (
            theme.CURVES[drawn.index(response) % len(theme.CURVES)]
            if response.step
            else theme.MUTED
        )

    def _cell(self, response: Response, column: int) -> Cell:
        cells, index = response.cells(self.responses), _ORDER[column]
        if index == _GAINS:
            own = response.label()
            return Cell(own + " …" * (own != cells[index]), self._colour(response), cells[index])
        if response.problem and index >= _FIRST_FIGURE:
            return Cell("–", theme.MUTED, response.problem)
        return Cell(cells[index])


PANEL = ResponsesPanel
