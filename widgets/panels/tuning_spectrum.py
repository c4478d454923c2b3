"""The gyro's spectrum and spectrogram, about the chosen axis."""

import math
import time
from functools import partial

import numpy as np
import pyqtgraph as pg

from gcs.tuning.profiles import AXES
from gcs.tuning.spectrum import Spectrum, decibels, gyro_spectrum
from widgets import theme
from widgets.context import Context
from widgets.controls import column, label, row
from widgets.panel import Panel, Slot
from widgets.tuning.background import Background
from widgets.tuning.bench import Bench
from widgets.tuning.chart import Chart

_LIVE_EVERY_S, _LIVE_SPAN_S = 2.0, 60.0


class SpectrumPanel(Panel):
    title = "Gyro spectrum"
    slots = {"Tune": Slot.CENTRE_BOTTOM}
    order = 20
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._work = Background[Spectrum]("spectrum")
        self._axis = ""
        self._due_s = 0.0
        self.spectrum = Chart("dB of (°/s)²/Hz, against Hz")
        self.spectrogram = Chart("Hz against seconds; brighter is stronger")
        self.words = label(muted=True, wrap=True)
        self.words.setContentsMargins(8, 2, 8, 4)
        charts = row(self.spectrum, self.spectrogram, margin=0)
        column(self, charts, self.words).setStretch(0, 1)

    def reset(self) -> None:
        self._work.forget()
        self._due_s = 0.0
        self._show("")

    def refresh(self) -> None:
        bench = Bench.of(self.context)
        if (editor := bench.editor) is None:
            return
        if (axis := bench.axis if bench.axis in AXES[:3] else self._axis or AXES[0]) != self._axis:
            self._axis = axis
            self.reset()
        if (found := self._work.take()) is not None:
            self._show(found)
        elif not self._work.is_busy and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _LIVE_EVERY_S if editor.can_write else math.inf
            from_s = self.context.now_s - _LIVE_SPAN_S if editor.can_write else -math.inf
            work = partial(gyro_spectrum, profile=editor.profile, from_s=from_s)
            self._work.start(partial(work, editor.flight, axis))

    def _show(self, found: Spectrum | str) -> None:
        self.spectrum.clear()
        self.spectrogram.clear()
        if isinstance(found, str):
            self.words.setText(found)
            return
        self.words.setText(f"{self._axis.capitalize()}: {found.describe()}")
        self.spectrum.add(found.frequency_hz, found.level_db, theme.ACCENT)
        levels_db = decibels(found.spectrogram)
        low_db, high_db = np.nanpercentile(levels_db, (5, 99.8))
        image = pg.ImageItem(levels_db, levels=(low_db, high_db + 1e-6), axisOrder="col-major")
        image.setColorMap(pg.colormap.get("inferno"))
        image.setRect(found.t[0], 0, max(found.t[-1] - found.t[0], 1.0), found.frequency_hz[-1])
        self.spectrogram.plot.addItem(image)


PANEL = SpectrumPanel
