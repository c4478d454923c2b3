"""Zooming into six noisy curves: CPU time a frame, beside pyqtgraph's own peak thinning.

python -m benchmarks.plot_drawing [SAMPLES]...
"""

import os
import sys
import time
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QApplication, QWidget

from gcs.telemetry.store import Series
from gcs.views.plots.curves import Curve
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.plots.time_plot import TimePlot
from widgets.plots.time_window import TimeWindow

CURVES, RATE_HZ, FRAMES, SIZE = 6, 400, 40, (900, 400)
Show = Callable[[float, float], None]


def ours(series: list[Series]) -> tuple[QWidget, Show]:
    context = Context()
    window = TimeWindow(context)
    plot, curves = TimePlot(context, window), [Curve(each) for each in series]

    def show(from_s: float, to_s: float) -> None:
        window.from_s, window.span_s = from_s, to_s - from_s
        drawn = [curve.drawn(from_s, to_s, SIZE[0] // 2) for curve in curves]
        plot.draw(list(zip(drawn, theme.CURVES, strict=False)))

    return plot, show


def peer(series: list[Series]) -> tuple[QWidget, Show]:
    plot = pg.PlotWidget()
    plot.showGrid(True, True)
    plot.setDownsampling(auto=True, mode="peak")
    plot.setClipToView(True)
    for each, colour in zip(series, theme.CURVES, strict=False):
        plot.plot(each.t, each.values, pen=colour)
    return plot, lambda from_s, to_s: plot.setXRange(from_s, to_s, padding=0)


def frames_ms(plot: QWidget, show: Show, duration_s: float) -> np.ndarray:
    plot.resize(*SIZE)
    plot.show()
    QApplication.processEvents()
    times_s = []
    for span_s in duration_s * 0.9 ** np.arange(FRAMES):
        began_s = time.process_time()
        show((duration_s - span_s) / 2, (duration_s + span_s) / 2)
        QApplication.processEvents()
        times_s.append(time.process_time() - began_s)
    plot.close()
    return 1000 * np.array(times_s)


def main(counts: list[int]) -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    theme.apply_theme(QApplication([]))
    print(f"{'ms a frame':>22}{'first':>8}{'median':>8}{'worst of the rest':>19}")
    for count in counts:
        t = np.arange(count) / RATE_HZ
        # Columns of one table, as a log holds them.
        rows = np.random.default_rng(0).standard_normal((count, 2 * CURVES), np.float32)
        series = [Series(t, rows[:, index]) for index in range(CURVES)]
        for name, make in (("Mavdeck", ours), ("pyqtgraph", peer)):
            ms = frames_ms(*make(series), t[-1])
            print(f"{count:>11,} {name:10}{ms[0]:8.0f}{np.median(ms):8.1f}{ms[1:].max():19.1f}")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [50_000, 5_000_000])
