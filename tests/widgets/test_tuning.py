"""The Tune layout, with real keys and clicks."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QAbstractButton, QApplication, QInputDialog, QMessageBox

from gcs.review.notes import read_notes
from gcs.tuning import load_profile
from gcs.tuning.gain_sets import GainSet, save_gain_set
from gcs.tuning.profiles import AXES, LOOPS
from onboard.cli import main as agent_main
from onboard.common.paths import user_dir
from tests.live.test_connection import serve
from tests.support.autopilots import ArduCopter, float32
from tests.support.known_loops import Loop, mav, write_tlog
from widgets.panels.tuning.parameter_diff import ParameterDiff

LEFT = Qt.MouseButton.LeftButton
ROLL_P, PITCH_P = "ATC_RAT_RLL_P", "ATC_RAT_PIT_P"
SAMPLES = Path(__file__).parents[1] / "samples"
PROFILE = load_profile("arducopter")


@pytest.fixture
def copter(window, wait):
    """Every gain has a value of its own, so that a wrong binding would show."""
    gains = {
        n: round(g.typical * (1 + i / 1000), 6) for i, (n, g) in enumerate(PROFILE.gains.items())
    }
    copter = ArduCopter(
        {n: float(v) for n, v in gains.items()} | {"GCS_PID_MASK": 0, "INS_GYRO_FILTER": 40},
        bytes_per_s=1e6,
    )
    with serve(copter) as served:
        window.sources.connect_to(served.url)
        wait(lambda: window.context.vehicle and window.context.vehicle.parameters.complete)
        window.show_layout("Tune")
        yield copter
        window.sources.close()


@pytest.fixture
def gains(window, copter):
    panel = window.docks.reveal("gains")
    panel.refresh()
    return panel


def type_into(qtbot, row, text):
    row.entry.selectAll()
    qtbot.keyClicks(row.entry, text)
    qtbot.keyClick(row.entry, Qt.Key.Key_Return)


def agree(window, qtbot):
    qtbot.mouseClick(window.findChildren(QAbstractButton, "confirm")[-1], LEFT)


def test_each_choice_shows_its_own_gains_and_the_layout_fits(window, qtbot, copter, gains):
    assert gains.filters.text().split() == ["Filters:", "gyro", "40", "Hz"]
    for binding in PROFILE.bindings:
        qtbot.mouseClick(gains.choices[binding.loop], LEFT)
        qtbot.mouseClick(gains.choices[binding.axis], LEFT)
        shown = {term: float(row.entry.text()) for term, row in gains.rows.items()}
        assert shown == pytest.approx(binding.terms(copter.parameters))
        assert {name for name in LOOPS + AXES if gains.choices[name].isChecked()} == {
            binding.loop,
            binding.axis,
        }
    assert window.minimumSizeHint().width() <= 1366 and window.minimumSizeHint().height() <= 744


def test_typing_sliding_refusal_and_the_key_back(window, qtbot, wait, copter, gains):
    first = dict(copter.parameters)
    wait(lambda: copter.parameters["GCS_PID_MASK"] == 1)
    type_into(qtbot, gains.rows["P"], "31")
    assert "must be 0.01 to 0.5" in window.context.announcement.text
    type_into(qtbot, gains.rows["P"], "0,4")
    qtbot.wait(200)
    assert copter.parameters[ROLL_P] == first[ROLL_P]
    agree(window, qtbot)
    wait(lambda: gains.rows["P"].state.text() == "confirmed")
    wait(lambda: copter.parameters[ROLL_P] == copter.parameters[PITCH_P] == float32(0.4))

    qtbot.keyClick(gains.rows["D"].slider, Qt.Key.Key_PageUp)
    wait(lambda: copter.parameters["ATC_RAT_RLL_D"] > 1.05 * first["ATC_RAT_RLL_D"])
    copter.read_only.add("ATC_RAT_RLL_I")
    type_into(qtbot, gains.rows["I"], "0.2")
    wait(lambda: gains.rows["I"].state.text() == "0.2 refused")
    assert float(gains.rows["I"].entry.text()) == first["ATC_RAT_RLL_I"]
    history = window.docks.reveal("tuning_history")
    wait(lambda: len(history.model.rows) == 6)

    window.show_layout("Fly")
    window.activateWindow()
    wait(window.isActiveWindow)
    qtbot.keyClick(window, Qt.Key.Key_F9)
    wait(lambda: copter.parameters == pytest.approx(first | {"GCS_PID_MASK": 0}))


def test_a_named_set_and_a_files_selection_are_applied(
    window, qtbot, wait, copter, gains, tmp_path
):
    first = dict(copter.parameters)
    gains.sets.fill()
    gains.sets.actions()[0].trigger()
    dialog = window.findChild(QInputDialog)
    dialog.setTextValue("R&D")
    dialog.accept()

    files = window.docks.reveal("parameters").files
    (tmp_path / "a.param").write_text(f"{ROLL_P},0.2\n{PITCH_P},0.21\nGONE,1\n")
    files.compare(tmp_path / "a.param")
    diff = window.findChild(ParameterDiff)
    assert [each.name for each in diff.model.rows] == [PITCH_P, ROLL_P]
    qtbot.keyClicks(diff.search, "rll")
    diff.tick(True)
    qtbot.mouseClick(diff.send, LEFT)
    agree(diff, qtbot)
    wait(lambda: window.context.flight.parameters[ROLL_P] == 0.2)
    wait(lambda: diff.words.text() == "1 confirmed")
    assert copter.parameters[PITCH_P] == first[PITCH_P]
    diff.close()

    gains.sets.fill()
    next(action for action in gains.sets.actions() if "R&&D" in action.text()).trigger()
    agree(window, qtbot)
    wait(lambda: copter.parameters[ROLL_P] == float32(first[ROLL_P]))


def test_a_log_shows_the_gains_of_the_moment_and_overlays_responses(window, qtbot, wait, tmp_path):
    reports = [(0.1, "MC_ROLLRATE_P", 0.1), (12.0, "MC_ROLLRATE_P", 0.2)]
    loops = [Loop(8, 0.9), Loop(16, 0.5)]
    log = write_tlog(tmp_path / "a.tlog", mav.MAV_AUTOPILOT_PX4, loops, seconds=12, reports=reports)
    window.sources.open_log(log)
    playback = wait(lambda: window.context.flight and window.context.playback)
    window.show_layout("Tune")
    gains, responses = (window.docks.reveal(name) for name in ("gains", "tuning_responses"))
    for t_s, text in ((5, "0.1"), (15, "0.2")):
        playback.seek(t_s)
        wait(lambda text=text: gains.rows and gains.rows["P"].entry.text() == text)
    assert gains.rows["P"].entry.isReadOnly() and "50 Hz" in gains.tracking.rate.text()
    wait(lambda: len(responses.chart.curves) == 2)
    assert [row.gains for row in responses.model.rows] == ["P 0.2", "P 0.1"]
    wait(lambda: not responses.view.horizontalScrollBar().maximum(), 5)
    assert "RMS" in responses.details.text()
    responses.model.setData(responses.model.index(1, 0), 0, Qt.ItemDataRole.CheckStateRole)
    assert len(responses.chart.curves) == 1
    gains.choose("pitch")
    wait(lambda: "Too little excitation" in responses.chart.placeholder.text())
    assert not responses.chart.curves
    spectrum = window.docks.reveal("tuning_spectrum")
    wait(lambda: spectrum.view.spectrum.curves)

    notes = window.docks.reveal("tuning_notes")
    notes.refresh()
    qtbot.keyClicks(notes.text, "<b>gusty</b>")
    notes.save_report(tmp_path / "report.html")
    wait((tmp_path / "report.html").exists)
    assert "&lt;b&gt;gusty" in (tmp_path / "report.html").read_text(encoding="utf-8")
    window.sources.close()
    assert read_notes(log) == "<b>gusty</b>"


def test_a_kept_response_is_compared_with_the_next_log(window, wait, tmp_path):
    window.show_layout("Tune")
    panel = window.docks.reveal("tuning_responses")
    for count, loop in enumerate((Loop(8, 0.9), Loop(16, 0.5)), 1):
        log = write_tlog(
            tmp_path / f"{count}.tlog", mav.MAV_AUTOPILOT_PX4, [loop], seconds=11 + count
        )
        window.sources.open_log(log)
        wait(lambda: [row.origin for row in panel.model.rows][:1] == [""])
        assert len(panel.chart.curves) == count
        panel.keep.click()
    assert [row.origin for row in panel.model.rows] == ["2.tlog, roll rate", "1.tlog, roll rate"]
    panel.keep.click()
    assert not panel.model.rows[0].origin


def test_a_held_key_moves_a_gain_one_step(window, gains):
    slider = gains.rows["P"].slider
    before = slider.value()
    for is_repeat in (False, True, True):
        press = (QEvent.Type.KeyPress, Qt.Key.Key_PageUp, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(slider, QKeyEvent(*press, "", is_repeat))
    assert slider.value() == before + slider.pageStep()


def test_gains_behind_a_tab_give_up_the_keys_and_the_radio(window, wait, gains):
    tuner, slider = gains.bench.tuner, gains.rows["P"].slider
    wait(lambda: not tuner.is_restored and window.isActiveWindow())
    slider.setFocus()
    window.docks.reveal("plots")
    wait(lambda: not window.docks.by_name["gains"].is_in_front)
    assert not slider.hasFocus()
    wait(lambda: tuner.is_restored, 20)


def test_a_question_goes_when_it_is_overtaken(window, qtbot, gains):
    def questions():
        return [box.text() for box in window.findChildren(QMessageBox) if box.isVisible()]

    for text in ("0,4", "0,45"):
        type_into(qtbot, gains.rows["P"], text)
    assert len(questions()) == 1 and "0.45" in questions()[0]
    window.context.select(None)
    assert not questions()


def test_a_proposal_is_shown_and_a_log_cannot_apply_it(window, qtbot, wait, tmp_path):
    assert agent_main(["sim", "rig", "--fast", "--duration", "15", "--out", str(tmp_path)]) == 0
    window.sources.open_log(tmp_path / "flight.tlog")
    wait(lambda: window.context.flight)
    window.show_layout("Tune")
    panel = window.docks.reveal("tuning_proposal")
    panel.refresh()
    qtbot.mouseClick(panel.propose, LEFT)
    wait(lambda: panel.proposal and panel.bode[0].curves)
    assert [len(chart.curves) for chart in (*panel.steps, *panel.bode, panel.fit)] == [2] * 5
    assert not panel.apply.isEnabled()
    proposal, gains = panel.proposal, window.docks.reveal("gains")
    for axis, expected in (("pitch", None), ("roll", proposal)):
        gains.choose(axis)
        panel.refresh()
        assert panel.proposal is expected


def test_a_fit_that_breaks_can_be_tried_again(window, qtbot, wait, gains, monkeypatch):
    monkeypatch.setattr("widgets.panels.tuning_proposal.propose", lambda *_, **__: 1 / 0)
    panel = window.docks.reveal("tuning_proposal")
    wait(panel.propose.isEnabled)
    qtbot.mouseClick(panel.propose, LEFT)
    wait(lambda: "The fit failed" in panel.words.text() and panel.propose.isEnabled())
    assert window.context.faults.pop() == ("the proposal", ZeroDivisionError)


def test_metadata_is_remembered_for_its_kind_of_autopilot(window, wait, tmp_path):
    def opened(autopilot):
        window.sources.close()
        window.sources.open_log(write_tlog(tmp_path / "a.tlog", autopilot, [Loop(8, 1)], seconds=1))
        return wait(lambda: window.context.flight)

    panel = window.docks.reveal("parameters")
    panel.refresh()
    files = panel.files
    user_dir("metadata").mkdir(parents=True)
    shutil.copy(SAMPLES / "metadata_v1.json", user_dir("metadata", "px4.json"))
    assert opened(mav.MAV_AUTOPILOT_PX4).parameter_info["MC_ROLLRATE_P"].maximum == 0.5
    (tmp_path / "new.json").write_text('{"parameters": [{"name": "MC_ROLL_P", "max": 12}]}')
    files.describe(tmp_path / "new.json")
    wait(lambda: window.context.announcement and "new.json" in window.context.announcement.text)
    assert not opened(mav.MAV_AUTOPILOT_ARDUPILOTMEGA).parameter_info
    assert list(opened(mav.MAV_AUTOPILOT_PX4).parameter_info) == ["MC_ROLL_P"]


def test_apply_follows_the_link_and_other_vehicles_sets_stand_apart(
    window, qtbot, wait, copter, gains
):
    panel, roll = window.docks.reveal("tuning_proposal"), PROFILE.binding("rate", "roll")
    loops = [SimpleNamespace(binding=roll)]
    for is_linked, value, pitch in ((True, 0.16, 0.16), (False, 0.18, 0.16)):
        gains.bench.editor.linked = is_linked
        panel.proposal = SimpleNamespace(gains={ROLL_P: value}, loops=loops, caution=None)
        panel._apply()
        panel.proposal = None
        agree(window, qtbot)
        wanted = [float32(value), float32(pitch)]
        wait(lambda wanted=wanted: [copter.parameters[n] for n in (ROLL_P, PITCH_P)] == wanted)

    save_gain_set(GainSet("Huge", "", {ROLL_P: 2.0}))
    save_gain_set(GainSet("Twin", "", {ROLL_P: 0.14}, vehicle="ArduCopter #7"))
    gains.sets.fill()
    assert not any("Apply" in action.text() for action in gains.sets.actions())
    assert {action.text(): action.isEnabled() for action in gains.sets.others.actions()} == {
        "Huge: its rate gains are 15 times larger": False,
        "Apply Twin…": True,
    }


def test_the_map_comes_with_the_outer_loops_and_old_responses_say_so(window, wait, gains):
    docks = window.docks.by_name
    for loop, front in (("position", "map"), ("rate", "tuning_proposal")):
        gains.choose(loop)
        wait(lambda front=front: docks[front].is_in_front and docks["gains"].is_in_front)
    responses, editor = window.docks.reveal("tuning_responses"), gains.bench.editor
    responses._measured_s = window.context.now_s
    editor.flight.note_parameter(window.context.now_s + 0.1, ROLL_P, 0.2)
    responses._show_staleness(editor, gains.bench.binding, True)
    assert "Gains changed" in responses.staleness.text()


def test_filters_are_proposed_from_a_logs_batches(window, wait, shared_data):
    window.sources.open_log(shared_data("../cases/isb.bin"))
    wait(lambda: window.context.flight)
    window.show_layout("Tune")
    panel = window.docks.reveal("tuning_spectrum")
    wait(lambda: "107.0 Hz" in panel.view.words.text())
    panel.filters.click()
    wait(lambda: len(panel.filter_view.spectrum.curves) == 3)
    assert "INS_HNTCH_FREQ 157" in panel.filter_view.words.text() and panel.save.isVisible()
