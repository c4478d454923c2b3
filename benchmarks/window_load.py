"""The window under load: 2,000 messages a second, 12 curves and the map. It needs a display.

    xvfb-run -s "-screen 0 1366x768x24" python -m benchmarks.window_load [SECONDS]

The event loop's delay is how late a 5 ms timer fires. "Own" is the window's CPU time between two
of its ticks, which other programs do not lengthen. An idle window is the baseline. CPU at rest is
taken without that timer.
"""

import gc
import multiprocessing
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from PySide6.QtCore import QEventLoop, Qt, QTimer
from PySide6.QtWidgets import QApplication

from onboard.protocol.framing import Encoder
from onboard.protocol.links import open_link
from widgets.kit.theme import apply_theme
from widgets.window.main_window import MainWindow
from widgets.window.pace import AWAKE_S

RATE_HZ, LANDED_HZ = 2000, 100
REST_S = 6.0
TIMER_MS = 5
PLOTS = [
    [f"{message}.{field}" for field in fields.split()]
    for message, fields in (
        ("ATTITUDE", "roll pitch yaw"),
        ("ATTITUDE", "rollspeed pitchspeed yawspeed"),
        ("LOCAL_POSITION_NED", "x y z"),
        ("LOCAL_POSITION_NED", "vx vy vz"),
    )
]


def send(url: str, seconds: float, rate_hz: int = RATE_HZ, swing: float = 1.0) -> None:
    """Noisy waves, half of the messages of each kind. Without a swing it is a landed vehicle."""
    link, encoder, rng = open_link(url), Encoder(1, 1), np.random.default_rng(0)
    groups = [PLOTS[0] + PLOTS[1], PLOTS[2] + PLOTS[3]]
    start_s = time.monotonic()
    for batch in range(round(seconds * 100)):
        time.sleep(max(start_s + batch / 100 - time.monotonic(), 0))
        data = b"" if batch % 50 else encoder.encode("HEARTBEAT", type=2, autopilot=0)
        for number in range(batch * rate_hz // 100, (batch + 1) * rate_hz // 100):
            names, t_s = groups[number % 2], number / rate_hz
            values = swing * np.sin(t_s / 2 + np.arange(6)) + rng.normal(0, 0.02 * swing + 1e-3, 6)
            fields = {n.split(".")[1]: value for n, value in zip(names, values, strict=True)}
            data += encoder.encode(names[0].split(".")[0], time_boot_ms=round(t_s * 1e3), **fields)
        if data:
            link.write(data)
    link.close()


def run_loop(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(seconds * 1000), loop.quit)
    loop.exec()


def delays_ms(seconds: float) -> np.ndarray:
    ticks_s = []
    timer = QTimer(interval=TIMER_MS, timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: ticks_s.append((time.perf_counter(), time.thread_time())))
    timer.start()
    run_loop(seconds)
    timer.stop()
    return np.maximum(np.diff(ticks_s, axis=0) * 1000 - (TIMER_MS, 0), 0)


def report(title: str, seconds: float) -> None:
    cpu_s = time.process_time()
    late_ms, own_ms = delays_ms(seconds).T
    figures = (*np.percentile(late_ms, (50, 99, 100)), np.percentile(own_ms, 99))
    core, used_mb = (
        (time.process_time() - cpu_s) / seconds,
        psutil.Process().memory_info().rss / 1e6,
    )
    columns = "".join(f"{figure:9.1f}" for figure in figures)
    print(f"{title:14}{columns}{core:9.0%}{used_mb:9.0f}", flush=True)


def report_rest(title: str) -> None:
    run_loop(AWAKE_S + 1)
    cpu_s = time.process_time()
    run_loop(REST_S)
    print(f"{title:42}{(time.process_time() - cpu_s) / REST_S:6.1%}", flush=True)


def connect(window: MainWindow, *sending: float) -> multiprocessing.Process:
    window.sources.connect_to("udpin:127.0.0.1:0")
    url = window.context.session.url.replace("udpin", "udpout")
    sender = multiprocessing.get_context("spawn").Process(target=send, args=(url, *sending))
    sender.start()
    while window.context.flight is None:
        run_loop(0.1)
    return sender


def under_load(window: MainWindow, seconds: float) -> None:
    headings = ("median", "99 %", "worst", "own 99 %", "CPU", "MB")
    print(f"{'delay in ms':14}" + "".join(f"{heading:>9}" for heading in headings))
    report("idle", 3)
    window.context.plots.choose(PLOTS)
    sender = connect(window, seconds)
    for quarter in range(1, 5):
        report(f"to {seconds * quarter / 4:.0f} s", seconds / 4)
    sender.join()
    run_loop(0.5)
    store = window.context.flight.store
    stored = sum(store.table(name).count for name in ("ATTITUDE", "LOCAL_POSITION_NED"))
    print(f"lost {round(seconds * RATE_HZ) - stored} of {round(seconds * RATE_HZ)} messages")


def at_rest(window: MainWindow) -> None:
    print("CPU at rest")
    report_rest("nothing open")
    sender = connect(window, 2 * (AWAKE_S + 1 + REST_S) + 1, LANDED_HZ, 0.0)
    report_rest(f"a landed vehicle, {LANDED_HZ} messages a second")
    window.setWindowState(Qt.WindowState.WindowMinimized)
    report_rest("the same, minimised")
    window.showNormal()
    sender.join()
    window.sources.open_recording()
    while window.context.playback is None:
        run_loop(0.1)
    report_rest("paused in a log")
    window.sources.close()
    window.show_layout("Fly")


def main(seconds: float, home: str) -> None:
    os.environ["MAVDECK_HOME"] = home
    application = QApplication([])
    apply_theme(application)
    window = MainWindow(Path(home))
    window.show()
    gc.freeze()  # as the program does
    at_rest(window)
    under_load(window, seconds)
    window.quit_now()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(float(sys.argv[1]) if len(sys.argv) > 1 else 60.0, folder)
