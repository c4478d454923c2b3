"""The identified plant, its margins, and the next gains with their predicted response."""

from functools import partial

import numpy as np
from PySide6.QtWidgets import QTabWidget, QWidget

from gcs.tuning.editor import Change, GainEditor
from gcs.tuning.profiles import AXES
from gcs.tuning.proposal import LoopProposal, Proposal, propose
from gcs.tuning.transfer import bode
from widgets import theme
from widgets.context import Context
from widgets.controls import ROW_HEIGHT, button, column, label, table_view
from widgets.panel import Panel, Slot
from widgets.table_model import Cell, TableModel
from widgets.tuning.background import Background
from widgets.tuning.bench import Bench
from widgets.tuning.chart import Chart, fit_columns

_HINT = (
    "Excite roll, pitch or yaw, or fly it briskly for 20 s. Propose then fits a model to that "
    "motion and works out rate and attitude gains. Nothing is sent until you apply them."
)
_KEY = "grey: now, green: proposed"


class ProposalPanel(Panel):
    title = "Proposal"
    slots = {"Tune": Slot.RIGHT_TOP}
    order = 10
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.proposal: Proposal | None = None
        self._bench = Bench.of(context)
        self._work = Background[Proposal]("proposal")
        self._axis = ""
        self._drawn_loop = ""
        self.propose = button("Propose", self._start, "From the last well-excited stretch")
        self.apply = button("Apply…", self._apply, "Shows what would change, and asks")
        self.title_bar.addWidget(self.propose)
        self.title_bar.addWidget(self.apply)
        self.title_bar.addStretch(1)
        self.words = label(_HINT, muted=True, wrap=True)
        self.words.setContentsMargins(8, 4, 8, 4)
        self.model = TableModel[list[str]](("", "Rate", "Attitude"), _cell)
        self.view = table_view()
        self.view.setModel(self.model)
        self.steps = [
            Chart(f"{loop} step against seconds; {_KEY}") for loop in ("Rate", "Attitude")
        ]
        self.bode = [Chart("", log_x=True), Chart("Phase in °, against Hz", log_x=True)]
        self.fit = Chart("°/s against seconds; blue: flown, orange: model")
        self.tabs = QTabWidget()
        for name, charts in (("Predicted", self.steps), ("Bode", self.bode), ("Fit", [self.fit])):
            page = QWidget()
            column(page, *charts)
            self.tabs.addTab(page, name)
        column(self, self.words, self.view, self.tabs, stretch=self.tabs).addStretch()
        self.reset()

    def reset(self) -> None:
        self._work.forget()
        self._show(_HINT)

    def refresh(self) -> None:
        editor, binding = self._bench.editor, self._bench.binding
        if binding and binding.axis != self._axis:
            self._axis = binding.axis
            self.reset()
        if (found := self._work.take()) is not None:
            self._show(found)
        self.propose.setEnabled(bool(editor) and self._axis in AXES[:3] and not self._work.is_busy)
        self.apply.setEnabled(bool(editor and editor.can_write and self.proposal))
        if self.proposal and binding and binding.loop != self._drawn_loop:
            self._drawn_loop = binding.loop
            self._draw_bode(self.proposal.loops[-(binding.loop == "attitude")])

    def _start(self) -> None:
        if editor := self._bench.editor:
            self._show("Fitting…")
            self._work.start(partial(propose, editor.flight, self._axis, profile=editor.profile))

    def _apply(self) -> None:
        if self.proposal:
            self._bench.submit(self, partial(_change, self.proposal), ask=True)

    def _show(self, found: Proposal | str) -> None:
        self.proposal = proposal = None if isinstance(found, str) else found
        self.view.setVisible(proposal is not None)
        self.tabs.setVisible(proposal is not None)
        if proposal is None:
            self.words.setText(str(found))
            return
        words = (f"{self._axis.capitalize()}.", proposal.describe_plant(), proposal.remark)
        self.words.setText(" ".join(words))
        self.model.set_rows(proposal.table()[1:])
        fit_columns(self.view)
        self.view.setFixedHeight(ROW_HEIGHT * len(self.model.rows) + 28)
        self._drawn_loop = ""
        for chart in (*self.steps, self.fit):
            chart.clear()
        for chart, loop in zip(self.steps, proposal.loops, strict=False):
            _draw_steps(chart, loop)
        t, flown, modelled = proposal.fit.liveliest()
        self.fit.add(t, np.degrees(flown), theme.ACCENT)
        self.fit.add(t, np.degrees(modelled), theme.CURVES[1])

    def _draw_bode(self, loop: LoopProposal) -> None:
        size, phase = self.bode
        size.caption.setText(f"Open {loop.binding.loop} loop in dB; {_KEY}")
        for chart, level, span in ((size, 0, (-35, 35)), (phase, -180, (-270, -45))):
            chart.clear()
            chart.add_level(level)
            chart.plot.setYRange(*span)
        for prediction, colour in ((loop.present, theme.MUTED), (loop.predicted, theme.GOOD)):
            frequency_hz, size_db, phase_deg = bode(prediction.open_response)
            size.add(frequency_hz, size_db, colour)
            phase.add(frequency_hz, phase_deg, colour)


def _draw_steps(chart: Chart, loop: LoopProposal) -> None:
    chart.add_level(1.0)
    span_s = 0.0
    for prediction, colour in ((loop.present, theme.MUTED), (loop.predicted, theme.GOOD)):
        if prediction.step and prediction.figures:
            chart.add(*prediction.step, colour)
            span_s = max(span_s, 4 * (prediction.figures.rise_s + prediction.figures.delay_s))
    chart.plot.setXRange(0, span_s or 1.0, padding=0)


def _change(proposal: Proposal, editor: GainEditor) -> Change:
    """Only for the axis that was measured, even if it is linked: the other's inertia may differ."""
    return editor.prepare(proposal.gains, "Proposal")


def _cell(cells: list[str], column: int) -> Cell:
    text = cells[column] if column < len(cells) else ""
    return Cell(text, theme.TEXT if column else theme.MUTED)


PANEL = ProposalPanel
