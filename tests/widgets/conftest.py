import gc
import threading

import pytest
from PySide6.QtCore import QEvent

from onboard.cli import main as agent_main
from onboard.protocol.links import open_link
from tests.support.autopilots import ArduCopter, Px4
from tests.support.bench import Served
from widgets.kit.theme import apply_theme
from widgets.window.main_window import MainWindow


@pytest.fixture(scope="session")
def themed_app(qapp):
    apply_theme(qapp)
    return qapp


@pytest.fixture
def open_window(themed_app, qtbot, tmp_path):
    """Makes windows of a laptop's size. Fails a test that leaks a thread or breaks a view."""
    threads, windows = set(threading.enumerate()), []

    def make():
        window = MainWindow(tmp_path / "recordings")
        windows.append(window)
        window.resize(1366, 744)
        with qtbot.waitExposed(window, timeout=30_000):
            window.show()
        window.activateWindow()
        return window

    yield make
    faulty = [fault for window in windows for fault in window.context.faults]
    for window in windows:
        window.quit_now()
        window.deleteLater()
    themed_app.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    windows.clear()
    gc.collect()
    assert not faulty
    qtbot.waitUntil(lambda: set(threading.enumerate()) <= threads, timeout=30_000)


@pytest.fixture
def window(open_window):
    return open_window()


@pytest.fixture
def wait(qtbot):
    """Runs the event loop until something is so, and returns it."""

    def until(condition, seconds=90):
        found = []
        qtbot.waitUntil(
            lambda: bool(found.append(condition()) or found[-1]), timeout=seconds * 1000
        )
        return found[-1]

    return until


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("signal.signal", lambda *_: None)
        assert agent_main(["sim", "mocap", "--fast", "--duration", "12", "--out", str(folder)]) == 0
    return folder / "flight.tlog"


@pytest.fixture
def replay(window, wait, recording):
    def open_log(path=recording):
        before = window.context.session
        window.sources.open_log(path)
        wait(lambda: window.context.session is not before)
        return window.context.playback

    return open_log


@pytest.fixture
def fleet(window, wait):
    """An ArduCopter and a PX4 on one link."""
    window.sources.connect_to("udpin:127.0.0.1:0")
    vehicles = ArduCopter(system=1), Px4(system=2)
    with Served(open_link(window.context.session.url.replace("udpin", "udpout")), *vehicles):
        wait(lambda: window.vehicle_box.count() == 2 and window.commands.isEnabled())
        yield vehicles
