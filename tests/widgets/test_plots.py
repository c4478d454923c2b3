"""Plots, the inspector and the playback bar on a log of a known loop."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QContextMenuEvent
from PySide6.QtWidgets import QFileDialog, QMenu

from gcs.telemetry.flight import ERROR, Event, EventKind
from gcs.telemetry.store import Table
from tests.support.known_loops import Loop, mav, write_tlog
from widgets.plots.axes import ValueAxis
from widgets.plots.spectrum_view import SpectrumView

LEFT, SHIFT = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ShiftModifier
RATE, TARGET = "ATTITUDE.rollspeed", "ATTITUDE_TARGET.body_roll_rate"


@pytest.fixture
def plots(window, wait, tmp_path):
    log = write_tlog(tmp_path / "a.tlog", mav.MAV_AUTOPILOT_PX4, [Loop(8, 0.9)], seconds=20)
    window.sources.open_log(log)
    wait(lambda: window.context.flight)
    window.context.plots.choose([[RATE, TARGET]])
    panel = window.docks.reveal("plots")
    wait(lambda: len(panel.strips) == 1 and panel.strips[0].plot.width() > 300)
    return panel


def choose(panel, name, text):
    panel.strips[0].legend.clicked.emit(name)
    actions = [action for menu in panel.findChildren(QMenu) for action in menu.actions()]
    [action for action in actions if action.text().startswith(text)][-1].trigger()
    for menu in panel.findChildren(QMenu):
        menu.close()
    panel.refresh()


def test_a_selection_is_measured_and_analysed_alone(window, qtbot, wait, plots):
    context, view = window.context, plots.strips[0].plot.viewport()
    start, end = QPoint(view.width() * 9 // 10, 50), QPoint(view.width() // 4, 50)
    qtbot.mousePress(view, LEFT, SHIFT, start)
    qtbot.mouseMove(view, end)
    qtbot.mouseRelease(view, LEFT, SHIFT, end)
    from_s, to_s = context.plots.span(context.flight)
    assert 2 < from_s < 6 and 16 < to_s < 19
    sigma = np.degrees(context.flight.store.series(RATE, from_s, to_s).values).std()
    plots.refresh()
    assert float(plots.strips[0].legend.entries[0].value.split()[-2]) == pytest.approx(sigma, 1e-3)
    responses = window.docks.reveal("tuning_responses")
    assert wait(lambda: responses.model.rows)[0].response.segment[:2] == (from_s, to_s)
    qtbot.mouseClick(view, LEFT, SHIFT, end)
    wait(lambda: responses.model.rows and responses.model.rows[0].response.segment.from_s < 1)


def test_a_curves_menu_derives_and_shows_a_spectrum(window, wait, plots):
    choose(plots, RATE, TARGET)
    (error,) = plots.strips[1].legend.entries
    assert error.name == f"{RATE} | minus {TARGET}" and error.value.endswith("°/s")
    choose(plots, RATE, "Spectrum")
    assert "at 50 Hz" in wait(lambda: window.findChild(SpectrumView)).words.text()
    choose(plots, RATE, "Remove")
    assert RATE not in window.context.plots


def test_the_selection_is_saved_as_it_is_plotted(window, wait, plots, tmp_path):
    context, plot, path = window.context, plots.strips[0].plot, tmp_path / "curves.csv"
    context.plots.select(context.flight, (4.0, 6.0))
    plot.contextMenuEvent(QContextMenuEvent(QContextMenuEvent.Reason.Mouse, QPoint(), QPoint()))
    menu = plot.findChild(QMenu)
    menu.actions()[-1].trigger()
    menu.close()
    window.findChild(QFileDialog).fileSelected.emit(str(path))
    wait(path.exists)
    saved = np.genfromtxt(path, delimiter=",", skip_header=1, encoding="utf-8")
    t, rate_rps, _ = context.flight.store.series(RATE, 4.0, 6.0)
    assert saved.shape[1] == 3 and len(t) > 90
    expected = np.column_stack([t, np.degrees(rate_rps)])
    assert saved[~np.isnan(saved[:, 1]), :2] == pytest.approx(expected, abs=1e-4)


def test_the_view_stays_within_the_log(window, plots):
    view, duration_s = plots.time_window, window.context.playback.duration_s
    view.zoom(100, 3)
    assert (view.from_s, view.to_s) == (0, duration_s)
    view.zoom(0.1, 3)
    view.pan(1e4)
    assert view.to_s == pytest.approx(duration_s)


def test_steps_go_by_the_plotted_samples_and_by_markers(window, plots):
    context, playback = window.context, window.context.playback
    commands = {action.text(): action for action in window.playback_bar.commands}
    window.playback_bar.refresh()
    context.plots.choose([["HEARTBEAT.type"]])
    beats_s = context.flight.store.table("HEARTBEAT").all_rows().t
    playback.seek(beats_s[3])
    commands["Step forward"].trigger()
    assert playback.now_s() == beats_s[4]
    context.flight.events.append(Event(17.5, EventKind.MESSAGE, "Crash", ERROR))
    commands["Next marker"].trigger()
    assert playback.now_s() == 17.5


def test_names_from_a_log_stay_text_and_keep_the_window_its_size(window, qtbot, wait, plots):
    context, size, table = window.context, window.size(), "<b>&a\n" + "W" * 300
    fields = [(f"<img src=x>{n}", "f4") for n in range(60)]
    context.flight.store.add(
        Table(table, np.arange(9.0), np.ones(9, fields), {fields[0][0]: "<i>"})
    )
    context.flight.events.append(Event(19.0, EventKind.MODE, table))
    context.plots.choose([[f"{table}.{field}" for field, _ in fields]] * 6)
    context.plots.select(context.flight, (0, 9))
    inspector = window.docks.reveal("inspector")
    qtbot.keyClicks(inspector.search, "src=x>0")
    wait(lambda: len(plots.strips) == 6 and len(list(inspector.tree.items_in_view())) == 2)
    assert all("<img" not in item.toolTip(0) for item in inspector.tree.items_in_view())
    assert plots.strips[0].legend.entries[0].value.endswith("<i>")
    assert not window.grab().isNull() and window.size() == size
    qtbot.keyClicks(inspector.search, " nothing")
    wait(lambda: inspector.placeholder.text() == "No message or field matches.")


@pytest.mark.parametrize(
    "span", [(-1, 1), (47.397712, 47.397745), (0, 4e9), (1.7e15, 1.7e15 + 900), (-2e-9, 1e-9)]
)
def test_an_axis_has_short_numbers_that_differ(qapp, span):
    texts = [text for _, text in ValueAxis("left").ticks(*span, 300)]
    assert len(set(texts)) == len(texts) >= 3 and max(map(len, texts)) <= 8
