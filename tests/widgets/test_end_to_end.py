"""The real window, with real clicks and keys, against the agent's own process."""

import socket
import subprocess
import sys

import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QAbstractButton

from gcs.telemetry.flight import EventKind
from gcs.telemetry.state import Quantity, history, latest
from tests.support.flying import agent_process
from widgets.window.connect_dialog import ConnectDialog

LEFT = Qt.MouseButton.LeftButton
CONTROL = Qt.KeyboardModifier.ControlModifier


@pytest.fixture
def agent_url():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    # On a loaded test machine the station's heartbeat can be seconds late.
    with agent_process("mocap", "--link", f"tcpin:{address}", "--set", "FS_LINK_HOLD=30"):
        yield f"tcp:{address}"


def test_connect_arm_fly_tune_land_and_review(window, qtbot, wait, agent_url):
    context, commands = window.context, window.commands

    def shown(caption):
        return window.status_strip.cells[caption].text

    def press(key):
        window.activateWindow()
        wait(window.isActiveWindow)
        qtbot.keyClick(window, key, CONTROL)

    press(Qt.Key.Key_K)
    dialog = window.findChild(ConnectDialog)
    dialog.url_edit.clear()
    qtbot.keyClicks(dialog.url_edit, agent_url)
    qtbot.keyClick(dialog.url_edit, Qt.Key.Key_Return)
    flight = wait(lambda: context.flight)
    wait(
        lambda: latest(flight, Quantity.POSITION, context.now_s) and commands.arm_button.isEnabled()
    )
    assert (shown("MOTORS"), shown("MODE")) == ("Disarmed", "STANDBY")

    qtbot.mouseClick(commands.arm_button, LEFT)
    qtbot.wait(300)
    assert shown("MOTORS") == "Disarmed"
    qtbot.mouseClick(window.findChild(QAbstractButton, "confirm"), LEFT)
    wait(lambda: shown("MOTORS") == "ARMED")
    qtbot.mouseClick(commands.takeoff_button, LEFT)
    wait(lambda: shown("MODE") == "HOLD")
    assert latest(flight, Quantity.POSITION, context.now_s).values[2] == pytest.approx(
        -1.0, abs=0.2
    )

    press(Qt.Key.Key_2)
    wait(lambda: context.vehicle.parameters.complete)
    gains = window.docks.reveal("gains")
    gains.refresh()
    gain = gains.rows["P"]
    gain.entry.selectAll()
    qtbot.keyClicks(gain.entry, "0,95")
    with context.vehicle.lock:  # holds the vehicle's answer back
        qtbot.keyClick(gain.entry, Qt.Key.Key_Return)
        gains.refresh()
        assert gain.state.text() == "pending"
    wait(lambda: gains.rows["P"].state.text() == "confirmed")
    assert flight.parameters["RATE_ROLL_P"] == 0.95

    qtbot.mouseClick(commands.land_button, LEFT)
    qtbot.mouseClick(commands.stop_button, LEFT)
    qtbot.wait(800)
    assert (shown("MOTORS"), shown("MODE")) == ("ARMED", "HOLD")
    qtbot.mousePress(commands.land_button, LEFT)
    wait(lambda: shown("MODE") == "LAND")
    qtbot.mouseRelease(commands.land_button, LEFT)
    wait(lambda: shown("MOTORS") == "Disarmed")

    press(Qt.Key.Key_R)
    playback = wait(lambda: context.playback)
    replayed = context.flight
    modes = [event.text for event in replayed.events if event.kind is EventKind.MODE]
    assert modes == ["STANDBY", "TAKEOFF", "HOLD", "LAND", "STANDBY"]
    change = next(c for c in replayed.parameter_changes if "ROLL" in c.name)
    assert change[1:] == ("RATE_ROLL_P", 0.8, 0.95)
    live, logged = (history(f, Quantity.ATTITUDE).values for f in (flight, replayed))
    assert live.tolist() == logged.tolist()
    playback.seek(change.t_s)
    wait(lambda: (shown("MOTORS"), shown("MODE")) == ("ARMED", "HOLD"))
    assert context.vehicle is None
    assert not commands.isEnabled()


def mavdeck(*arguments):
    command = [sys.executable, "-m", "main", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200)


def test_the_command_line_simulates_records_and_takes_a_picture(qapp, tmp_path):
    picture = tmp_path / "window.png"
    done = mavdeck("--sim", "rig", "--record", tmp_path, "--screenshot", picture, "--after", "2")
    assert (done.returncode, done.stderr) == (0, "")
    assert QImage(str(picture)).width() == 1366
    assert len(list(tmp_path.glob("*.tlog"))) == 1


def test_it_starts_lightly_and_on_a_smaller_screen_than_before(window, tmp_path, monkeypatch):
    window.quit_now()
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")  # which is 800 pixels wide
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = mavdeck("--screenshot", tmp_path / "window.png", "--after", "0.1")
    assert done.returncode == 0, done.stderr[-500:]
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"cv2", "gtsam", "numba", "paramiko", "scipy"}


@pytest.mark.parametrize(
    ("option", "cause"), [("--open", "pyproject.toml"), ("--sim", "simulator")]
)
def test_a_source_that_fails_is_one_line_on_stderr(qapp, tmp_path, option, cause):
    (tmp_path / "pyproject.toml").write_text("this = 'is neither a log nor a scenario'\n")
    done = mavdeck(option, tmp_path / "pyproject.toml")
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert cause in line
