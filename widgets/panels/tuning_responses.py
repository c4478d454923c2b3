"""The chosen loop's step response for each set of gains, overlaid."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QHBoxLayout, QHeaderView

from gcs.tuning.analysis import HEADINGS, Response, analyze, shown_span_s
from gcs.tuning.editor import Change, GainEditor
from gcs.tuning.profiles import Binding
from gcs.tuning.watch import ResponseWatch
from gcs.views.plots.overlay import OverlayRow, ResponseOverlay
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ElidedLabel, button, column, label, table_view
from widgets.kit.job import JobSlot
from widgets.kit.panel import Panel, Slot
from widgets.kit.table_model import Cell, TableModel, fit_columns
from widgets.panels.tuning.bench import NO_VEHICLE, Bench
from widgets.panels.tuning.tracking_view import absence
from widgets.plots.chart import Chart
from widgets.plots.style import curve_colour, span_text

_GAINS, _ERROR, _FIRST_FIGURE = 1, 2, 3  # in HEADINGS
_ORDER = (_GAINS, *range(_FIRST_FIGURE, len(HEADINGS)))
_FRESH_S = 4.0
_TABLE_SHARE = 0.58  # of the width, at most


class ResponsesPanel(Panel):
    title = "Step responses"
    slots = {"Tune": Slot.CENTRE_BOTTOM}
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.overlay = ResponseOverlay()
        self._bench = Bench.of(context)
        self._work = JobSlot[tuple[list[Response], float]]("step responses")
        self._measure: Callable[[], list[Response]] = list
        self._shown: object = None
        self._why_empty = ("", theme.MUTED)
        self._subject = ElidedLabel()
        self.staleness = label()
        self._measured_s = 0.0  # when the work began whose result is shown
        tip = "Hold this curve, to compare it with another axis, flight or log"
        self.keep = button("Keep", self._keep, tip, checkable=True)
        self.use = button("Use its gains…", self._use, "Go back to the gains of this row")
        self.title_bar.addWidget(self.keep)
        self.title_bar.addWidget(self.use)
        self.title_bar.addWidget(self._subject, 1)
        self.title_bar.addWidget(self.staleness)
        self.chart = Chart(context, "s")
        self.model = TableModel[OverlayRow]([HEADINGS[i] for i in _ORDER], self._cell)
        self.view = table_view()
        self.view.setModel(self.model)
        self.view.setSelectionMode(self.view.SelectionMode.SingleSelection)
        self.view.horizontalHeader().setStretchLastSection(False)
        self.view.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.view.selectionModel().currentRowChanged.connect(self._draw)
        self.view.doubleClicked.connect(self._seek)
        self.details = ElidedLabel()
        self.details.setContentsMargins(8, 0, 8, 2)
        self.details.setAlignment(Qt.AlignmentFlag.AlignLeft)
        sides = QHBoxLayout()
        sides.addWidget(self.view)
        sides.addWidget(self.chart)
        column(self, sides, self.details).setStretch(0, 1)
        self.reset()

    def reset(self) -> None:
        self._measure, self._shown = list, None
        self._work.forget()
        self._subject.clear()
        self.staleness.clear()
        self.overlay.begin()
        self.model.set_rows([])
        self._why_empty = ("Measuring…" if self.context.flight else NO_VEHICLE, theme.MUTED)
        self._list()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit_table()

    def _fit_table(self) -> None:
        """The chart gets the rest. On a laptop the delay has room only below the table."""
        view, last, room = self.view, len(_ORDER) - 1, int(_TABLE_SHARE * self.width())
        view.showColumn(last)
        fit_columns(view)
        widths = [
            max(view.sizeHintForColumn(0), 120) + 24,
            *map(view.columnWidth, range(1, last + 1)),
        ]
        view.setColumnHidden(last, sum(widths) > room)
        view.setFixedWidth(min(sum(widths[: last + (sum(widths) <= room)]), room))

    def refresh(self) -> None:
        editor, binding, span = self._bench.editor, self._bench.binding, self._bench.span
        if editor is None or binding is None:
            return
        if (binding, span) != self._shown:
            self.reset()
            self._begin(editor, binding)
        is_live = editor.can_write and not span
        measure, now_s = self._measure, self.context.now_s
        if (found := self._work.keep_up(lambda: (measure(), now_s), is_live)) is not None:
            self.overlay.measured, self._measured_s = (
                ([], now_s) if isinstance(found, str) else found
            )
            self._why_empty = (found if isinstance(found, str) else absence(binding), theme.WARNING)
            self._list()
            if measured := self.overlay.measured:
                when = span_text((measured[0].segment.from_s, measured[-1].segment.to_s))
                self._subject.setText(f"{binding.label}, {'selected: ' * bool(span)}{when}")
        self._show_staleness(editor, binding, is_live and bool(self.overlay.measured))

    def _show_staleness(self, editor: GainEditor, binding: Binding, is_live: bool) -> None:
        names, changes = editor.profile.influences(binding), list(editor.flight.parameter_changes)
        age_s = self.context.now_s - self._measured_s
        if is_live and any(c.t_s > self._measured_s and c.name in names for c in changes):
            self.staleness.show_text("Gains changed: measuring again…", theme.WARNING)
        elif is_live and age_s > _FRESH_S:
            self.staleness.show_text(f"{age_s:.0f} s old: measuring again…", theme.MUTED)
        else:
            self.staleness.clear()

    def _begin(self, editor: GainEditor, binding: Binding) -> None:
        self._shown = (binding, span := self._bench.span)
        if span:
            from_s, to_s = span
            measure = partial(analyze, profile=editor.profile, from_s=from_s, to_s=to_s)
            self._measure = partial(measure, editor.flight, binding.loop, binding.axis)
        else:
            self._measure = ResponseWatch(editor.flight, editor.profile, binding).update
        self._subject.setText(binding.label)

    @property
    def _chosen(self) -> OverlayRow | None:
        """Until the user picks one, the newest."""
        rows = self.model.rows
        return rows[max(self.view.currentIndex().row(), 0)] if rows else None

    def _list(self) -> None:
        picked = self._chosen if self.view.currentIndex().isValid() else None
        binding = self._bench.binding
        self.model.set_rows(rows := self.overlay.rows(binding.loop) if binding else [])
        starts_s = [row.response.segment.from_s for row in rows]
        if picked and picked.response.segment.from_s in starts_s:
            self.view.selectRow(starts_s.index(picked.response.segment.from_s))
        self.view.setVisible(bool(rows))
        self._fit_table()
        self._draw()

    def _draw(self) -> None:
        rows, chosen, editor = self.model.rows, self._chosen, self._bench.editor
        problem = chosen and chosen.response.problem
        shown = sorted((row for row in rows[::-1] if row.is_shown), key=lambda row: row is chosen)
        self.keep.setEnabled(bool(chosen and not problem))
        self.keep.setChecked(bool(chosen and chosen.origin))
        self.use.setVisible(bool(editor and editor.can_write))
        self.use.setEnabled(
            bool(chosen and not chosen.origin and chosen.response.segment.parameters)
        )
        if problem and shown:
            self.details.show_text(problem, theme.WARNING)
        else:
            self.details.show_text(self._describe(chosen) if chosen else "", theme.MUTED)
        if not shown:
            why = (
                (problem, theme.WARNING)
                if problem
                else ("Tick a row to see its curve.", theme.MUTED)
            )
            self.chart.clear(*(why if rows else self._why_empty))
            return
        self.chart.clear()
        self.chart.add_level(1.0)
        longest_s = max(row.response.step.t[-1] for row in shown if row.response.step)
        # Rounded, so that a live chart stays still and keeps its zoom.
        span_s = min(float(f"{shown_span_s(row.response for row in shown):.2g}"), longest_s)
        for row in shown:
            if step := row.response.step:
                within = slice(int(step.t.searchsorted(span_s)) + 1)
                t, values, sigma = step.t[within], step.values[within], step.sigma[within]
                if row is chosen:
                    self.chart.add_band(t, values - 2 * sigma, values + 2 * sigma, _colour(row))
                self.chart.add(t, values, _colour(row), 1 + (row is chosen), bool(row.origin))
        self.chart.frame("Response to a step of 1; shaded: 2σ", (0.0, span_s))

    def _describe(self, row: OverlayRow) -> str:
        cells, when = row.cells, span_text(row.response.segment[:2])
        delay = f"delay {cells[-1]}" if row.response.figures else ""
        parts = (row.origin, when, delay, f"RMS error {cells[_ERROR]}", cells[_GAINS])
        return " · ".join(filter(None, parts))

    def _cell(self, row: OverlayRow, column: int) -> Cell:
        response, index = row.response, _ORDER[column]
        if index == _GAINS:
            text = f"Kept {response.binding.axis}: " * bool(row.origin) + row.gains
            tick = None if row.colour is None else (row.is_shown, partial(self._tick, row))
            return Cell(text, _colour(row), self._describe(row), tick=tick)
        if response.problem and index >= _FIRST_FIGURE:
            return Cell("–", theme.MUTED, response.problem)
        return Cell(row.cells[index])

    def _tick(self, row: OverlayRow, is_shown: bool) -> None:
        self.overlay.tick(row, is_shown)
        self._list()

    def _keep(self) -> None:
        row, session = self._chosen, self.context.session
        if row and row.origin:
            self.overlay.drop(row)
        elif row and session:
            self.overlay.keep(row.response, f"{session.title}, {row.response.binding.label}")
        self._list()

    def _use(self) -> None:
        if row := self._chosen:
            self._bench.submit(self, partial(_change, row.response), ask=True)

    def _seek(self) -> None:
        if (row := self._chosen) and not row.origin and (playback := self.context.playback):
            playback.seek(row.response.segment.from_s)


def _colour(row: OverlayRow) -> str:
    return theme.MUTED if row.colour is None else curve_colour(row.colour)


def _change(response: Response, editor: GainEditor) -> Change:
    """With the gains of the loops inside it, which shaped it too."""
    values = response.segment.parameters
    gains = {name: value for name, value in values.items() if name in editor.profile.gains}
    return editor.prepare(editor.with_linked(gains), f"As in {span_text(response.segment[:2])}")
