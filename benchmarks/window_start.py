"""How long a new process takes to show the window. It needs a display.

    xvfb-run -s "-screen 0 1366x768x24" python -m benchmarks.window_start [RUNS]

The baseline is an empty Qt window. The first run of each warms the caches and is not counted.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

# Each ends at once when its window has first been painted, and says how much CPU that took.
_WATCH = """
import os, time
from PySide6.QtCore import QEvent, QObject, QTimer
from PySide6.QtWidgets import QApplication, QMainWindow

class Watch(QObject):
    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint:
            QTimer.singleShot(0, lambda: (print(time.process_time(), flush=True), os._exit(0)))
        return False

show = QMainWindow.show
QMainWindow.show = lambda window: (window.installEventFilter(Watch(window)), show(window))
"""
CASES = {
    "an empty Qt window": "app = QApplication([]); w = QMainWindow(); w.show(); app.exec()",
    "mavdeck": "import main; main.main([])",
    "mavdeck --connect": "import main; main.main(['--connect', 'udpin:127.0.0.1:0'])",
}


def measure(code: str, home: str) -> tuple[float, float]:
    began_s = time.perf_counter()
    command, settings = [sys.executable, "-c", _WATCH + code], os.environ | {"MAVDECK_HOME": home}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=settings) as process:
        cpu_s = float(process.stdout.readline())
        return time.perf_counter() - began_s, cpu_s


def main(runs: int) -> None:
    print(f"{'seconds, median':22}{'wall':>6}{'CPU':>6}")
    with tempfile.TemporaryDirectory() as home:
        for title, code in CASES.items():
            _, *results = [measure(code, home) for _ in range(runs + 1)]
            wall_s, cpu_s = map(statistics.median, zip(*results, strict=True))
            print(f"{title:22}{wall_s:6.2f}{cpu_s:6.2f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
