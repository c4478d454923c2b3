"""The identified plant, its margins, and the next gains with their predicted response."""

import math
from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QTabWidget, QWidget

from gcs.tuning.loop_model import LoopPrediction, setting
from gcs.tuning.profiles import AXES
from gcs.tuning.proposal import LoopProposal, Proposal, propose
from gcs.tuning.transfer import bode
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ROW_HEIGHT, button, column, label, table_view
from widgets.kit.job import JobSlot
from widgets.kit.panel import Panel, Slot
from widgets.kit.table_model import Cell, TableModel, fit_columns
from widgets.panels.tuning.bench import WHOLE, Bench
from widgets.plots.chart import CLOCK, Chart

_LIVE_HINT = (
    "1. Excite roll, pitch or yaw, or fly it briskly for 20 s.\n\n"
    "2. Press Propose. It fits a model to that motion, and works out rate and attitude gains.\n\n"
    "3. Check the fit and the margins. Nothing is sent until you apply the gains."
)
_LOG_HINT = (
    "Propose fits a model to the last stretch of this log in which the axis moved briskly, and "
    "works out rate and attitude gains.\n\nTo choose the stretch, Shift+drag in a plot."
)
_OTHER_LOOP = "Gains are proposed for the rate and attitude loops. Choose one of them in Gains."
_LINKED = "Roll and pitch are linked, but only {} was measured. Unlink them if they differ."
_KEY = {"now": theme.MUTED, "proposed": theme.GOOD}


class ProposalPanel(Panel):
    title = "Proposal"
    slots = {"Tune": Slot.RIGHT_TOP}
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.proposal: Proposal | None = None
        self._bench = Bench.of(context)
        self._work = JobSlot[Proposal]("proposal")
        self._found: dict[str, Proposal | str | None] = {}  # by axis; None while it is fitted
        self._shown: object = None
        self.propose = button("Propose", self._start, "From the last well-excited stretch")
        self.apply = button("Apply…", self._apply, "Shows what would change, and asks")
        self._save = button("Save…", self._ask_path, "The proposed gains, as a parameter file")
        for control in (self.propose, self.apply, self._save):
            self.title_bar.addWidget(control)
        self.title_bar.addStretch(1)
        self.words, self.remark = label(wrap=True), label(wrap=True)
        self.words.setContentsMargins(8, 6, 8, 2)
        self.words.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.remark.setContentsMargins(8, 0, 8, 2)
        self.model = TableModel[list[str]](("", "Rate", "Attitude"), _cell)
        self.view = table_view()
        self.view.setModel(self.model)
        self.view.setSelectionMode(self.view.SelectionMode.NoSelection)
        self.steps = [Chart(context, "s") for _ in range(2)]
        self.bode = [Chart(context, "Hz", unit, log_x=True) for unit in ("dB", "°")]
        self.fit = Chart(context, CLOCK, "°/s")
        self.tabs = QTabWidget()
        for name, charts in (("Predicted", self.steps), ("Bode", self.bode), ("Fit", [self.fit])):
            page = QWidget()
            layout = column(page)
            for chart in charts:
                layout.addWidget(chart, 1)
            self.tabs.addTab(page, name)
        column(self, self.words, self.remark, self.view, self.tabs, stretch=self.tabs).addStretch()

    def reset(self) -> None:
        self._work.forget()
        self._found, self._shown, self.proposal = {}, None, None

    def refresh(self) -> None:
        editor, binding = self._bench.editor, self._bench.binding
        axis, loop = (binding.axis, binding.loop) if binding else (AXES[0], "")
        fitted: Proposal | str | None = "The fit failed; Messages has the fault."
        with self.context.guard("the proposal"):
            fitted = self._work.take()
        if fitted is not None:
            self._found = {name: found or fitted for name, found in self._found.items()}
        found = self._found.get(axis)
        if (shown := (axis, loop, axis in self._found, id(found))) != self._shown:
            self._shown = shown
            self._show(axis, loop, found)
        is_live, is_free = bool(editor and editor.can_write), None not in self._found.values()
        self.propose.setEnabled(bool(editor) and axis in AXES[:3] and is_free)
        gains = editor.with_linked(self.proposal.gains) if editor and self.proposal else {}
        is_new = editor and any(editor.state(name).wanted != gains[name] for name in gains)
        self.apply.setVisible(self.context.playback is None)
        self.apply.setEnabled(is_live and bool(is_new))
        self._save.setEnabled(bool(gains))
        self._show_remark(editor.flight.parameters.copy() if editor and is_live else None)

    def _show_remark(self, flying: dict[str, float] | None) -> None:
        """Its "now" is from when it was made."""
        text, colour = "", theme.GOOD
        if proposal := self.proposal:
            text, colour = proposal.remark, theme.WARNING if proposal.caution else theme.GOOD
            if flying and any(setting(flying, n) != v for n, v in proposal.settings.items()):
                text, colour = f"A filter has changed since this was made. {text}", theme.WARNING
            elif flying and any(
                _differs(loop, loop.present_terms, flying) for loop in proposal.loops
            ):
                if any(_differs(loop, loop.terms, flying) for loop in proposal.loops):
                    text, colour = (
                        f"The gains have changed since this was made. {text}",
                        theme.WARNING,
                    )
                else:
                    text = f"Applied. Excite the axis again to check it. {text}"
        self.remark.show_text(text, colour)
        self.remark.setVisible(bool(text))

    def _start(self) -> None:
        if (editor := self._bench.editor) and (binding := self._bench.binding):
            from_s, to_s = self._bench.span or WHOLE
            work = partial(propose, profile=editor.profile, from_s=from_s, to_s=to_s)
            self._found[binding.axis] = None
            self._work.start(partial(work, editor.flight, binding.axis))
            self.refresh()

    def _apply(self) -> None:
        if not ((proposal := self.proposal) and (editor := self._bench.editor)):
            return
        gains, axis = editor.with_linked(proposal.gains), proposal.loops[0].binding.axis
        cautions = [proposal.caution] if proposal.caution else []
        if gains != proposal.gains:
            cautions.append(_LINKED.format(axis))
        self._bench.submit(self, lambda e: e.prepare(gains, "Proposal"), True, " ".join(cautions))

    def _ask_path(self) -> None:
        self._bench.ask_to_save(self, self.proposal.gains if self.proposal else {}, "gains")

    def _show(self, axis: str, loop: str, found: Proposal | str | None) -> None:
        self.proposal = proposal = None if isinstance(found, str) else found
        self.view.setVisible(proposal is not None)
        self.tabs.setVisible(proposal is not None)
        if isinstance(found, str):
            self.words.show_text(f"No proposal for {axis}. {found}", theme.WARNING)
        elif proposal is None:
            hint = _LOG_HINT if self.context.playback else _LIVE_HINT
            hint = "Fitting…" if axis in self._found else hint if axis in AXES[:3] else _OTHER_LOOP
            self.words.show_text(hint, theme.MUTED)
        else:
            self.words.show_text(f"{axis.capitalize()}. {proposal.describe_plant()}", theme.MUTED)
            self._draw(proposal, loop)

    def _draw(self, proposal: Proposal, loop: str) -> None:
        self.model.set_rows(proposal.table()[1:])
        fit_columns(self.view)
        self.view.setFixedHeight(ROW_HEIGHT * len(self.model.rows) + 28)
        self.steps[1].clear("The gains of the attitude loop are not known.")
        for chart, each in zip(self.steps, proposal.loops, strict=False):
            _draw_steps(chart, each)
        _draw_bode(self.bode[0], self.bode[1], proposal.loops[-(loop == "attitude")])
        t, flown, modelled = proposal.fit.liveliest()
        key = {"flown": theme.ACCENT, "model": theme.CURVES[1]}
        self.fit.clear()
        for values, colour in zip((flown, modelled), key.values(), strict=True):
            self.fit.add(t, np.degrees(values), colour)
        self.fit.frame("Rate in °/s", (t[0], t[-1]), key=key)


def _differs(loop: LoopProposal, terms: dict[str, float], flying: dict[str, float]) -> bool:
    return not terms.items() <= loop.binding.terms(flying).items()


def _both(loop: LoopProposal) -> list[tuple[LoopPrediction, str]]:
    return list(zip((loop.present, loop.predicted), _KEY.values(), strict=True))


def _draw_steps(chart: Chart, loop: LoopProposal) -> None:
    chart.clear()
    chart.add_level(1.0)
    span_s = 0.0
    for prediction, colour in _both(loop):
        if prediction.step and prediction.figures:
            chart.add(*prediction.step, colour)
            span_s = max(span_s, 4 * (prediction.figures.rise_s + prediction.figures.delay_s))
    key = _KEY if loop.present.step else {"now unstable": theme.DANGER, "proposed": theme.GOOD}
    chart.frame(f"{loop.binding.loop.capitalize()} step", (0.0, span_s or 1.0), key=key)


def _draw_bode(size: Chart, phase: Chart, loop: LoopProposal) -> None:
    for chart, level in ((size, 0), (phase, -180)):
        chart.clear()
        chart.add_level(level)
    for prediction, colour in _both(loop):
        frequency_hz, size_db, phase_deg = bode(prediction.open_response)
        size.add(frequency_hz, size_db, colour)
        phase.add(frequency_hz, phase_deg, colour)
    crossover_rps, margin_deg, _ = loop.predicted.margins
    if (at_hz := crossover_rps / math.tau) > 0:
        size.add_note(at_hz, 0, f"{at_hz:.1f} Hz", theme.GOOD)
        phase.add_note(at_hz, margin_deg - 180, f"margin {margin_deg:.0f}°", theme.GOOD)
    band_hz = (frequency_hz[0], frequency_hz[-1])
    size.frame(f"Open {loop.binding.loop} loop in dB", band_hz, (-35, 35), _KEY)
    phase.frame("Phase in °", band_hz, (-270, -45))


def _cell(cells: list[str], column: int) -> Cell:
    text = cells[column] if column < len(cells) else ""
    return Cell(text, theme.TEXT if column else theme.MUTED)
