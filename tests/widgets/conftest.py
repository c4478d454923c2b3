import gc
import threading

import pytest
from PySide6.QtCore import QEvent

from widgets.main_window import MainWindow
from widgets.theme import apply_theme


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
    faulty = [name for w in windows for name, dock in w.docks.by_name.items() if dock.has_failed]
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
