"""Several on-board estimators: each one's state and error, and the choice of which flies."""

import math
from functools import partial

import numpy as np
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QMenu, QWidget

from gcs.live import Vehicle
from gcs.live.parameter_writes import Write
from gcs.live.request import RequestState
from gcs.live.services.agent_parameters import AgentParameters
from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Series
from gcs.views.display import thinned
from gcs.views.estimators import (
    STALE_S,
    Comparison,
    EstimatorHistory,
    has_several_estimators,
)
from onboard.geometry.arrays import Array
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import (
    ElidedLabel,
    add_action,
    column,
    label,
    menu_button,
    one_line,
    table_view,
)
from widgets.kit.panel import Panel, Slot
from widgets.kit.table_model import Cell, TableModel
from widgets.map.layers.estimators import estimator_colour
from widgets.panels.tuning.bench import Bench
from widgets.panels.tuning.states import STATE_COLOURS
from widgets.plots.time_plot import TimePlot
from widgets.plots.time_window import TimeWindow

PARAMETER = "EST_STAGE"
_COLUMNS = {"Estimator": 104, "State": 108, "Now, m": 58, "RMS, m": 60}
_STATE_COLOURS = {"tracking": theme.TEXT, "starting": theme.MUTED, "failed": theme.DANGER}
_RESTARTED = "It began anew in flight, so it cannot fly until the vehicle has landed"
_NONE = "No report. A vehicle sends one while it runs two or more estimators."
_GONE = "Not sent: the vehicle no longer reports on {}"
_BUCKETS = 400


class EstimatorsPanel(Panel):
    title = "Estimators"
    slots = {"Fly": Slot.CENTRE_BOTTOM, "Review": Slot.CENTRE_TOP}
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._window = TimeWindow(context, 60.0)
        self.plot = TimePlot(context, self._window)
        self.plot.marks_samples = False
        self.model = TableModel[list[Cell]](list(_COLUMNS), lambda cells, at: cells[at])
        table = table_view()
        table.setModel(self.model)
        table.setSelectionMode(table.SelectionMode.NoSelection)
        for index, width in enumerate(_COLUMNS.values()):
            table.setColumnWidth(index, width)
        self.flying, self.outcome = label(wrap=True), label(wrap=True)
        for each in (self.flying, self.outcome):
            each.setContentsMargins(5, 3, 5, 3)
        self.choices = QMenu(self)
        self.choices.aboutToShow.connect(self.list_choices)
        self.choose_button = menu_button("Fly on", self.choices, "Choose the estimator that flies")
        self.reference = ElidedLabel()
        self.title_bar.addWidget(self.choose_button)
        self.title_bar.addWidget(self.reference, 1)
        self._figures = QWidget()
        column(self._figures, self.flying, self.outcome, table, stretch=table)
        self._layout = column(self, self._figures, self.plot)
        self.reset()

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        return flight is not None and has_several_estimators(flight)

    def reset(self) -> None:
        self._history = EstimatorHistory(self.context.flight or Flight(0))
        self._asked: tuple[str, Write] | None = None
        self._window.reset()

    def refresh(self) -> None:
        context, window = self.context, self._window
        window.follow()
        self._history.update()
        report, is_fresh = self._history.latest(context.now_s), self._fresh() is not None
        rows, curves = [], []
        if report:
            span = window.from_s, window.to_s
            for name, fix in report.fixes.items():
                t, errors_m, _ = self._history.errors_m(name, report.reference, *span)
                curves.append(
                    (Series(*thinned(t, errors_m, _BUCKETS)), estimator_colour(fix.number))
                )
                rows.append(_cells(report, name, errors_m, is_fresh))
        self.model.set_rows(rows)
        self.plot.draw(curves)
        self.reference.setText(report.reference.value if report else "")
        self.flying.show_text(*_what_flies(report, context.now_s))
        self.choose_button.setVisible(context.vehicle is not None)
        self.choose_button.setEnabled(is_fresh and self._agent() is not None)
        self._show_outcome()

    def resizeEvent(self, event: QResizeEvent) -> None:
        """The plot lies beside the table, or in a tall panel below it."""
        is_tall = self.width() < 1.6 * self.height()
        way = QBoxLayout.Direction
        self._layout.setDirection(way.TopToBottom if is_tall else way.LeftToRight)
        width = sum(_COLUMNS.values()) + 6
        self._layout.setStretch(0, 1 if is_tall else width)
        self._layout.setStretch(1, 3 if is_tall else max(self.width() - width, 1))

    def list_choices(self) -> None:
        self.choices.clear()
        report = self._fresh()
        for name, fix in report.fixes.items() if report else ():
            text = name if fix.state == "tracking" else f"{name} ({fix.state})"
            action = add_action(self.choices, text, partial(self._choose, name))
            action.setCheckable(True)
            action.setChecked(report is not None and name == report.chosen)

    def _fresh(self) -> Comparison | None:
        report = self._history.latest(self.context.now_s)
        return report if report and self.context.now_s - report.t_s < STALE_S else None

    def _agent(self) -> Vehicle | None:
        """Behind an autopilot, the parameter is still the agent's."""
        vehicle = self.context.vehicle
        if vehicle and vehicle.flight.firmware.may_carry_agent:
            return vehicle.service(AgentParameters).ask()
        return vehicle

    def _choose(self, name: str) -> None:
        vehicle, report = self.context.vehicle, self._fresh()
        if vehicle is None or report is None or name not in report.fixes:
            self.context.announce(_GONE.format(name))
        elif vehicle.alive and not vehicle.commands.armed:
            self._send(name)
        elif name != report.chosen:
            Bench.of(self.context).ask(
                self, _question(vehicle.flight, report, name), partial(self._send, name)
            )

    def _send(self, name: str) -> None:
        """The number is looked up only now: the agent may have restarted with another list."""
        self._history.update()
        report, agent = self._fresh(), self._agent()
        if report and agent and name in report.fixes:
            self._asked = name, agent.parameters.set(PARAMETER, report.fixes[name].number)
        else:
            self.context.announce(_GONE.format(name))

    def _show_outcome(self) -> None:
        """What was confirmed shows in the table."""
        is_shown = self._asked is not None and self._asked[1].state is not RequestState.CONFIRMED
        self.outcome.setVisible(is_shown)
        if self._asked:
            name, write = self._asked
            detail = f": {write.detail}" if write.detail else ""
            text = one_line(f"Change to {name}: {write.state.value}{detail}")
            self.outcome.show_text(text, STATE_COLOURS[write.state])


def _metres(value_m: float) -> str:
    return f"{value_m:.3f}" if math.isfinite(value_m) else "–"


def _cells(report: Comparison, name: str, errors_m: Array, is_fresh: bool) -> list[Cell]:
    fix, known_m = report.fixes[name], errors_m[np.isfinite(errors_m)]
    rms_m = math.sqrt(np.mean(known_m**2)) if len(known_m) else math.nan
    colour = _STATE_COLOURS.get(fix.state, theme.WARNING) if is_fresh else theme.STALE
    state = ", ".join(filter(None, (report.role(name), fix.state)))
    return [
        Cell(name, estimator_colour(fix.number)),
        Cell(state, colour, _RESTARTED if fix.state == "restarted" else ""),
        Cell(_metres(fix.error_m), theme.TEXT if is_fresh else theme.STALE, report.reference.value),
        Cell(_metres(rms_m), tip="Over the time that the plot shows"),
    ]


def _what_flies(report: Comparison | None, now_s: float) -> tuple[str, str]:
    if report is None:
        return _NONE, theme.MUTED
    if now_s - report.t_s >= STALE_S:
        return f"No report for {now_s - report.t_s:.0f} s", theme.WARNING
    if report.flies_on_mocap:
        return "Motion capture flies (EST_SOURCE = 0), not these", theme.WARNING
    fix = report.fixes.get(report.chosen)
    if fix and fix.state != "tracking":
        return one_line(f"{report.chosen} is to fly, and is not tracking", 120), theme.WARNING
    return one_line(f"{report.chosen} flies", 120), theme.TEXT


def _question(flight: Flight, report: Comparison, name: str) -> str:
    text = f"{flight.label} is armed. Change its estimator from {report.chosen} to {name}?"
    if report.flies_on_mocap:
        return f"{text}\nMotion capture goes on flying it until EST_SOURCE is 1."
    now = report.fixes.get(report.chosen)
    apart_m = (
        math.dist(now.position_world_m, report.fixes[name].position_world_m) if now else math.nan
    )
    return text + f"\nTheir positions are {apart_m:.2f} m apart." * math.isfinite(apart_m)
