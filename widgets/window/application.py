"""Starts Qt and the window on what the command line asked for."""

import argparse
import gc
import os
import signal
import sys

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

from gcs.live import Connection
from gcs.live.simulator import SimulatorConnection
from onboard.common.errors import MavdeckError
from onboard.common.sitl import FirmwareChoice
from widgets.kit.theme import apply_theme
from widgets.window.main_window import MainWindow

_WATCH_MS = 100
_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def run_window(args: argparse.Namespace) -> int:
    if sys.platform == "linux" and not any(map(os.environ.get, _DISPLAY_VARIABLES)):
        raise MavdeckError("there is no display for the window (DISPLAY is not set)")
    application = QApplication(sys.argv[:1])
    application.setApplicationName("Mavdeck")
    apply_theme(application)
    window = MainWindow(args.record)
    sys.excepthook = lambda _, error, __: window.context.report_fault("the window", error)
    failures: list[str] = []

    def fail(cause: str) -> None:
        failures.append(cause)
        window.quit_now()

    def take_screenshot() -> None:
        if not window.grab().save(str(args.screenshot)):
            failures.append(f"cannot write the picture {args.screenshot}")
        window.quit_now()

    def watch_start() -> None:
        """A simulator that never flew is the command's failure; a later one only the window's."""
        session = window.context.session
        is_simulator = isinstance(session, SimulatorConnection)
        if isinstance(session, SimulatorConnection) and not session.flights() and session.failure:
            fail(session.failure)
        elif (is_simulator and window.context.flight is None) or (args.open and session is None):
            QTimer.singleShot(_WATCH_MS, watch_start)
        elif args.screenshot:  # counted from here, since a first run has to compile
            QTimer.singleShot(round(args.after * 1000), take_screenshot)

    def forward(url: str) -> None:
        try:
            if isinstance(session := window.context.session, Connection):
                session.forward(url, args.forward_control)
        except MavdeckError:
            window.quit_now()
            raise

    if args.sim:
        choice = args.firmware and FirmwareChoice(args.firmware, args.config, args.params)
        window.sources.simulate(args.sim, choice)
    elif args.replay:
        window.sources.replay(args.replay, args.estimator, args.camera)
    elif args.connect:
        window.sources.connect_to(args.connect)
    elif args.open:
        window.sources.open_log(args.open, on_error=fail)
    for url in args.forward:
        forward(url)
    if args.layout or args.open:
        window.show_layout((args.layout or "review").capitalize())
    elif window.context.session is None:
        window.show_start_page()
    QTimer.singleShot(0, watch_start)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, window.quit_now))
    window.show()
    gc.freeze()  # what has been loaded stays, and would make each full collection a stutter
    application.exec()
    sys.excepthook = sys.__excepthook__
    if failures:
        raise MavdeckError(failures[0])
    return 0
