"""The views, on a flight that was recorded and on emulated vehicles."""

import gc
import json
import weakref
from pathlib import Path

import numpy as np
import pytest
from PySide6.QtCore import QMimeData, QPoint, QPointF, QRect, Qt, QUrl
from PySide6.QtGui import QDropEvent, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QDialog, QLabel, QLineEdit, QMessageBox

from gcs.logs import load
from gcs.views.health import Tone
from gcs.views.stillness import is_still
from gcs.views.workspace import load_workspace, workspace_path
from onboard.common.paths import resource_names
from widgets.kit.job import JobDialog
from widgets.kit.panel import LAYOUTS
from widgets.panels.parameters import STATE, VALUE
from widgets.window.connect_dialog import ConnectDialog
from widgets.window.firmware_dialog import FirmwareDialog
from widgets.window.pace import FAST_MS, SLOW_MS
from widgets.window.start_page import StartChoice, StartPage

LEFT = Qt.MouseButton.LeftButton
SAMPLES = Path(__file__).parents[1] / "samples"


def test_every_layout_fits_a_laptop(window, qtbot, replay):
    replay()
    for layout in LAYOUTS:
        window.show_layout(layout)
        qtbot.wait(300)
        assert (window.width(), window.height()) == (1366, 744), layout
        assert not window.commands.stop_button.visibleRegion().isEmpty()


def test_the_first_screen_shows_the_map_and_the_plots(window, qtbot):
    qtbot.wait(700)
    in_front = {n for n, dock in window.docks.by_name.items() if not dock.visibleRegion().isEmpty()}
    assert in_front == {"instruments", "messages", "map", "plots"}


def test_every_panel_opens_with_and_without_a_flight(window, replay):
    for _ in range(2):
        for name in window.docks.by_name:
            panel = window.docks.reveal(name)
            panel.refresh()
            assert not panel.grab().isNull()
        replay()


@pytest.mark.parametrize(
    "name",
    [
        "tlog/copter33_flight_v1.tlog",
        "dataflash/copter33_flight.bin",
        "ulog/px4_115_quad_flight.ulg",
    ],
)
def test_a_real_log_shows_attitude_path_and_plots(window, wait, replay, shared_data, name):
    playback = replay(shared_data(f"flight/{name}"))
    playback.seek(playback.duration_s / 2)
    wait(lambda: not window.docks.reveal("instruments").warning)
    view = window.docks.reveal("map").view
    wait(lambda: any(len(p) > 100 and np.ptp(p, axis=0).max() > 1 for p in view.sketch.wanted_m))
    plots = window.docks.reveal("plots")
    wait(lambda: plots.strips and all(e.value != "–" for e in plots.strips[0].legend.entries))


def test_a_ticked_field_is_plotted_in_degrees(window, qtbot, wait, replay):
    replay().seek(6.0)
    window.docks.by_name["plots"].close()
    window.context.plots.restore_defaults()
    inspector = window.docks.reveal("inspector")
    wait(inspector.tree.topLevelItemCount)
    qtbot.keyClicks(inspector.search, "target roll_rate")
    message, field = inspector.tree.items_in_view()
    assert (message.text(0), field.text(0)) == ("ATTITUDE_TARGET", "body_roll_rate")
    field.setCheckState(0, Qt.CheckState.Checked)
    plots = window.docks.reveal("plots")
    (entry,) = wait(lambda: len(plots.strips) == 3 and plots.strips[2].legend.entries)
    assert entry.name == "ATTITUDE_TARGET.body_roll_rate"
    assert entry.value.endswith("°/s")


def test_plots_zoom_seek_and_share_a_cursor(window, qtbot, wait, replay):
    playback, plots = replay(), window.docks.reveal("plots")
    wait(lambda: len(plots.strips) == 2 and plots.strips[1].legend.entries)
    qtbot.wait(200)
    view = plots.strips[0].plot.viewport()
    middle = view.rect().center()
    qtbot.mouseClick(view, LEFT, pos=middle)
    assert playback.now_s() == pytest.approx(5.5, abs=1.0)
    playback.seek(0.0)
    qtbot.mouseMove(view, middle + QPoint(2, 0))
    wait(lambda: plots.strips[1].legend.entries[2].value.startswith("-1."))  # the height there
    spin = (QPoint(), QPoint(0, 120), Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    wheel = QWheelEvent(QPointF(middle), QPointF(), *spin, Qt.ScrollPhase.NoScrollPhase, False)
    QApplication.sendEvent(view, wheel)
    assert plots.time_window.span_s == pytest.approx(0.8 * playback.duration_s)


def test_old_values_look_stale_on_the_logs_own_clock(window, wait, replay):
    playback = replay()
    playback.log.duration_s += 20
    playback.seek(playback.duration_s - 10)
    wait(lambda: window.docks.reveal("instruments").warning == "STALE 10 s")
    wait(lambda: window.status_strip.cells["LINK"].text == "Lost")
    cells = window.status_strip.cells
    assert {cells[name].tone for name in ("RSSI", "BATTERY", "MODE", "MOTORS")} == {Tone.STALE}
    assert window.status_strip.alert.text == "Nothing from Mavdeck agent #1 for 10 s"


def test_a_closed_log_is_let_go(window, qtbot, replay):
    flights = []
    for _ in range(3):
        flights.append(weakref.ref(replay().flights()[0]))
        qtbot.wait(300)
    window.sources.close()
    qtbot.wait(300)
    gc.collect()
    assert [flight() for flight in flights] == [None] * 3


def test_a_hidden_view_does_no_work(window, qtbot, replay, monkeypatch):
    replay().play()
    plots, calls = window.docks.reveal("plots"), []
    window.docks.reveal("parameters")  # a tab in front of it
    qtbot.wait(100)
    monkeypatch.setattr(plots, "refresh", lambda: calls.append(1))
    qtbot.wait(400)
    assert not calls
    window.docks.reveal("plots")
    qtbot.waitUntil(lambda: bool(calls))


def test_a_narrow_window_keeps_land_and_stop_in_reach(window, wait, fleet):
    window.context.vehicle.arm()
    wait(lambda: "armed" in window.vehicle_box.currentText())
    window.resize(window.minimumSize())
    stop = window.commands.stop_button
    wait(lambda: window.width() < 960 and stop.visibleRegion().boundingRect() == stop.rect())


def test_the_start_page_offers_scenarios_and_the_last_log(open_window, qtbot, wait, recording):
    first = open_window()
    first.sources.open_log(recording)
    wait(lambda: first.context.playback)
    window = open_window()  # though the first was never closed
    window.show_start_page()
    choices = {choice.text(): choice for choice in window.findChildren(StartChoice)}
    assert {"lab", "rig", "Connect…"} < set(choices)
    assert not any(dock.is_in_front for dock in window.docks.by_name.values())
    qtbot.mouseClick(choices["flight.tlog"], LEFT)
    wait(lambda: window.docks.layout == "Review" and window.centralWidget() is None)
    window.sources.leave()
    assert window.context.session is None and isinstance(window.centralWidget(), StartPage)


def test_the_start_page_says_how_to_get_a_missing_firmware(window, qtbot, monkeypatch):
    monkeypatch.delenv("MAVDECK_PX4", raising=False)
    window.show_start_page()
    choices = {choice.text(): choice for choice in window.findChildren(StartChoice)}
    qtbot.mouseClick(choices["PX4…"], LEFT)
    dialog = window.findChild(FirmwareDialog)
    assert "PX4" in dialog.note.text() and not dialog.start_button.isEnabled()
    dialog.reject()


def test_the_start_page_comes_back_though_nothing_was_opened(window, qtbot, wait):
    window.show_panel("deployment")
    wait(window.isActiveWindow)
    qtbot.keyClick(window, Qt.Key.Key_W, Qt.KeyboardModifier.ControlModifier)
    assert isinstance(window.centralWidget(), StartPage)


def test_a_folder_that_is_yet_to_be_made_is_not_offered_as_a_log(window):
    window.sources.ask_log()
    assert window.findChild(QLineEdit, "fileNameEdit").text() == ""


def test_a_slow_log_does_not_replace_a_later_connection(window, wait, recording):
    window.sources.open_log(recording)
    window.sources.connect_to("udpin:127.0.0.1:0")
    wait(lambda: window.findChild(JobDialog) is None)
    assert window.context.playback is None


def test_the_maps_own_window_does_not_cover_the_tab_in_front(window, wait):
    picture = window.docks.by_name["map"].panel.view.canvas.native.windowHandle()
    panel = window.docks.reveal("deployment")
    place = panel.mapToGlobal
    wait(lambda: window.docks.by_name["deployment"].is_in_front)
    wait(
        lambda: (
            not QRect(picture.mapToGlobal(QPoint()), picture.size()).contains(
                place(panel.rect().center())
            )
        )
    )


def test_an_enlarged_panel_leaves_the_layout_as_it_was(open_window, wait):
    window = open_window()
    docks = window.docks.by_name
    window.docks.toggle_enlarged("plots")
    wait(lambda: docks["plots"].width() > 1300)
    window.docks.toggle_enlarged("plots")
    wait(lambda: docks["map"].is_in_front and docks["plots"].width() < 1100)
    window.docks.toggle_enlarged("map")
    window.quit_now()
    assert not open_window().docks.by_name["plots"].isHidden()


def test_every_menu_entry_can_be_chosen(window, replay, monkeypatch):
    started = []
    monkeypatch.setattr(
        "widgets.window.sources.SessionSources._start", lambda _, start: started.append(start)
    )
    replay()

    def entries(menu):
        for action in menu.actions():
            yield from entries(action.menu()) if action.menu() else [action]

    for action in reversed(list(entries(window.menuBar()))):
        if action.text() not in ("Quit", "Full screen"):
            action.trigger()
            window.refresh()
    assert len(started) == len(resource_names("scenario"))


def test_a_dropped_mission_opens_in_its_table(window, tmp_path):
    window.context.draft.add_waypoint(1.0, 2.0)
    window.docks.reveal("mission").save_file(tmp_path / "A.waypoints")
    window.context.draft.undo()
    window.show_start_page()
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(tmp_path / "A.waypoints")])
    copy, plain = Qt.DropAction.CopyAction, Qt.KeyboardModifier.NoModifier
    window.dropEvent(QDropEvent(QPointF(), copy, data, LEFT, plain))
    assert window.docks.reveal("mission").model.rowCount() == 1


def test_no_two_menu_entries_share_a_key_and_help_lists_them(window):
    actions = [a for menu in window.menuBar().actions() for a in menu.menu().actions()]
    keys = [action.shortcut().toString() for action in actions if not action.shortcut().isEmpty()]
    assert len(keys) == len(set(keys))
    next(action for action in actions if action.shortcut() == "F1").trigger()
    listed = {each.text() for each in window.findChild(QDialog).findChildren(QLabel)}
    assert set(keys) - listed == {"F1"}


def test_frames_are_few_until_something_moves(window, wait, replay, monkeypatch):
    monkeypatch.setattr("widgets.window.pace.AWAKE_S", 0.1)
    playback, timer = replay(), window.pace.timer
    wait(lambda: timer.interval() == SLOW_MS)
    QTest.keyClick(window.windowHandle(), Qt.Key.Key_Shift)
    assert timer.interval() == FAST_MS
    wait(lambda: timer.interval() == SLOW_MS and window.isActiveWindow())
    QTest.keyClick(window.windowHandle(), Qt.Key.Key_Period)  # a shortcut takes the key's press
    assert timer.interval() == FAST_MS
    wait(lambda: timer.interval() == SLOW_MS)
    playback.play()
    wait(lambda: timer.interval() == FAST_MS)


def test_a_vehicle_is_still_only_while_disarmed_or_silent(recording):
    (flight,) = load(recording).flights
    assert [is_still(flight, t_s) for t_s in (6.0, 60.0)] == [False, True]
    flight.events.clear()  # as if it were carried about
    assert not is_still(flight, 7.0)


def test_long_messages_wrap_and_the_stations_own_stay(window, wait, replay):
    replay()
    window.context.announce("The log ends in the middle of a record, " * 3)
    panel = window.docks.reveal("messages")
    row = wait(lambda: [i for i, e in enumerate(panel.model.rows) if "middle" in e.text])[0]
    wait(lambda: panel.view.rowHeight(row) > 40)


def test_the_newest_message_stays_in_view(window, wait, fleet):
    view = window.docks.reveal("messages").view
    for number in range(30):
        window.context.announce(f"Warning {number}" + ", and so on" * (number % 9))
    bar = view.verticalScrollBar()
    wait(lambda: bar.value() == bar.maximum() > 0 and view.rowHeight(view.rowAt(99)) > 20)


def test_quitting_asks_about_a_mission_that_is_not_saved(window, tmp_path):
    window.context.draft.add_waypoint(1.0, 2.0)
    assert not window.close()
    window.docks.reveal("mission").save_file(tmp_path / "mission.waypoints")
    assert window.close()


def test_layouts_and_plots_are_remembered(open_window):
    first = open_window()
    first.docks.by_name["instruments"].close()
    first.context.plots.choose([["VFR_HUD.alt"]])
    first.quit_now()
    second = open_window()
    assert second.docks.by_name["instruments"].isHidden()
    assert second.context.plots.groups == [["VFR_HUD.alt"]]
    second.show_layout("Review")
    assert not second.docks.by_name["instruments"].isHidden()


def test_a_panel_that_was_away_when_the_layout_was_saved_gets_room(open_window, wait, monkeypatch):
    open_window().quit_now()
    dock = open_window().docks.by_name["disparity"]
    monkeypatch.setattr(dock.kind, "has_content", lambda flight: True)
    wait(dock.isVisible)
    assert dock.width() > 300


def test_a_workspace_of_version_1_opens(open_window):
    workspace_path().write_bytes((SAMPLES / "workspace_v1.json").read_bytes())
    window = open_window()
    assert window.docks.by_name["instruments"].isHidden()
    assert not window.docks.by_name["plots"].isHidden()
    assert load_workspace(workspace_path()).recent_urls == ["serial:COM3:57600"]


def test_a_newer_workspace_is_named_and_not_overwritten(open_window):
    workspace_path().write_text('{"version": 2, "layouts": []}')
    window = open_window()
    assert "version 2" in window.context.announcement.text
    window.quit_now()
    assert json.loads(workspace_path().read_text())["version"] == 2


def test_a_parameter_is_pending_until_the_vehicle_confirms_it(window, qtbot, wait, fleet):
    table, vehicle = window.docks.reveal("parameters"), window.context.vehicle
    wait(lambda: vehicle.parameters.complete)
    qtbot.keyClicks(table.search, "rate_p")
    assert table.model.rows == ["RATE_P"]
    table.view.edit(table.model.index(0, VALUE))
    editor = table.view.findChild(QLineEdit)
    qtbot.keyClicks(editor, "0,15")
    with vehicle.lock:  # holds the vehicle's answer back
        qtbot.keyClick(editor, Qt.Key.Key_Return)
        wait(lambda: table.model.index(0, STATE).data() == "pending")
    wait(lambda: table.model.index(0, STATE).data() == "confirmed")
    assert fleet[vehicle.system - 1].parameters["RATE_P"] == pytest.approx(0.15)


def test_only_enter_sends_a_parameter(window, qtbot, wait, fleet):
    table, vehicle = window.docks.reveal("parameters"), window.context.vehicle
    wait(lambda: vehicle.parameters.complete and window.isActiveWindow())
    qtbot.keyClicks(table.search, "rate_p")

    def type_in(text):
        table.view.edit(table.model.index(0, VALUE))
        qtbot.keyClicks(editor := QApplication.focusWidget(), text)
        return editor

    type_in("0,16")
    table.search.setFocus()
    assert vehicle.parameters.last_write("RATE_P") is None
    qtbot.keyClick(type_in("0,17"), Qt.Key.Key_Tab)
    assert vehicle.parameters.last_write("RATE_P") is None
    qtbot.keyClick(type_in("0,15"), Qt.Key.Key_Return)
    assert wait(lambda: vehicle.parameters.last_write("RATE_P")).value == pytest.approx(0.15)


def test_a_question_about_one_vehicle_never_arms_another(window, qtbot, wait, fleet):
    qtbot.mouseClick(window.commands.arm_button, LEFT)
    question = window.findChild(QMessageBox)
    assert not question.isModal()
    assert question.defaultButton().text() == "Cancel"
    other = 1 - window.vehicle_box.currentIndex()
    window.vehicle_box.activated.emit(other)
    wait(lambda: window.findChild(QMessageBox) is None)
    qtbot.mouseClick(window.commands.arm_button, LEFT)
    qtbot.mouseClick(window.findChild(QAbstractButton, "confirm"), LEFT)
    wait(lambda: any(vehicle.armed for vehicle in fleet))
    assert [vehicle.system for vehicle in fleet if vehicle.armed] == [window.context.flight.system]


def test_closing_asks_while_armed_and_the_stop_key_works_meanwhile(window, qtbot, wait, fleet):
    window.context.vehicle.arm()
    wait(window.sources.armed_vehicles)
    assert not window.close()
    question = window.findChild(QMessageBox)
    question.activateWindow()
    wait(question.isActiveWindow)
    chord = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier
    qtbot.keyClick(question, Qt.Key.Key_Backspace, chord)
    wait(lambda: not any(vehicle.armed for vehicle in fleet))


def test_connecting_asks_about_a_vehicle_that_was_armed_meanwhile(window, wait, fleet):
    session = window.context.session
    window.sources.ask_link()
    dialog = window.findChild(ConnectDialog)
    window.context.vehicle.arm()
    wait(window.sources.armed_vehicles)
    dialog.url_edit.setText("udpin:127.0.0.1:0")
    dialog.accept()
    assert window.context.session is session
    window.findChild(QAbstractButton, "confirm").click()
    assert window.context.session not in (None, session)
