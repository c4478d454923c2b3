"""The window under load: 2,000 messages a second, 12 curves and the map. It needs a display.

    xvfb-run -s "-screen 0 1366x768x24" python -m benchmarks.window_load [SECONDS]

The event loop's delay is how late a 5 ms timer fires. An idle window is the baseline.
"""

import itertools
import math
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
from widgets.main_window import MainWindow
from widgets.theme import apply_theme

RATE_HZ = 2000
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


def send(url: str, seconds: float) -> None:
    """Noisy waves, half of the messages of each kind."""
    link, encoder, rng = open_link(url), Encoder(1, 1), np.random.default_rng(0)
    groups = [PLOTS[0] + PLOTS[1], PLOTS[2] + PLOTS[3]]
    start_s = time.monotonic()
    for batch in range(round(seconds * 100)):
        time.sleep(max(start_s + batch / 100 - time.monotonic(), 0))
        data = b"" if batch % 50 else encoder.encode("HEARTBEAT", type=2, autopilot=0)
        for number, names in zip(range(RATE_HZ // 100), itertools.cycle(groups)):
            t_s, noise = batch / 100 + number / RATE_HZ, rng.normal(0, 0.02, 6)
            fields = {
                n.split(".")[1]: math.sin(t_s / 2 + i) + noise[i] for i, n in enumerate(names)
            }
            data += encoder.encode(names[0].split(".")[0], time_boot_ms=round(t_s * 1e3), **fields)
        link.write(data)
    link.close()


def delays_ms(seconds: float) -> np.ndarray:
    loop, ticks_s = QEventLoop(), []
    timer = QTimer(interval=TIMER_MS, timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: ticks_s.append(time.perf_counter()))
    timer.start()
    QTimer.singleShot(round(seconds * 1000), loop.quit)
    loop.exec()
    timer.stop()
    return np.maximum(np.diff(ticks_s) * 1000 - TIMER_MS, 0)


def report(title: str, seconds: float) -> None:
    cpu_s = time.process_time()
    median, p99, worst = np.percentile(delays_ms(seconds), (50, 99, 100))
    core, megabytes = (
        (time.process_time() - cpu_s) / seconds,
        psutil.Process().memory_info().rss / 1e6,
    )
    print(f"{title:14}{median:8.1f}{p99:8.1f}{worst:8.1f}{core:8.0%}{megabytes:8.0f}", flush=True)


def main(seconds: float, home: str) -> None:
    os.environ["MAVDECK_HOME"] = home
    application = QApplication([])
    apply_theme(application)
    window = MainWindow(Path(home))
    window.show()
    delays_ms(2)
    print(f"{'delay in ms':14}{'median':>8}{'99 %':>8}{'worst':>8}{'CPU':>8}{'MB':>8}")
    report("idle", 3)

    window.sources.connect_to("udpin:127.0.0.1:0")
    window.context.plots.choose(PLOTS)
    url = window.context.session.url.replace("udpin", "udpout")
    sender = multiprocessing.get_context("spawn").Process(target=send, args=(url, seconds))
    sender.start()
    while window.context.flight is None:
        delays_ms(0.1)
    for quarter in range(1, 5):
        report(f"to {seconds * quarter / 4:.0f} s", seconds / 4)
    sender.join()
    delays_ms(0.5)
    store = window.context.flight.store
    stored = sum(store.table(name).count for name in ("ATTITUDE", "LOCAL_POSITION_NED"))
    print(f"lost {round(seconds * RATE_HZ) - stored} of {round(seconds * RATE_HZ)} messages")
    window.quit_now()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(float(sys.argv[1]) if len(sys.argv) > 1 else 60.0, folder)
