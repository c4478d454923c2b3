"""A spectrum beside its spectrogram."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from gcs.tuning.spectrum import Spectrum
from onboard.geometry.arrays import Array
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import column, label, row
from widgets.plots.chart import CLOCK, Chart
from widgets.plots.style import curve_colour

_NAMED_PEAKS = 3


class SpectrumView(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self.spectrum = Chart(context, "Hz", "dB")
        self.spectrogram = Chart(context, CLOCK, "Hz")
        self.words = label(muted=True, wrap=True)
        self.words.setContentsMargins(8, 2, 8, 4)
        column(self, row(self.spectrum, self.spectrogram, margin=0), self.words).setStretch(0, 1)

    def clear(self, why: str = "", colour: str = theme.MUTED) -> None:
        self.spectrum.clear(why, colour)
        self.spectrogram.clear()
        self.spectrogram.setVisible(not why)
        self.words.clear()

    def draw(self, spectra: Mapping[str, Spectrum], chosen: str, unit: str, factor: float) -> None:
        """The spectrogram is the chosen one's. `factor` leads from the signal to `unit`."""

        def decibels(density: Array) -> Array:
            return 10 * np.log10(density * factor**2 + 1e-12)

        self.clear()
        colours = {name: curve_colour(index) for index, name in enumerate(spectra)}
        for name in sorted(spectra, key=lambda name: name == chosen):
            each, width = spectra[name], 1 + (name == chosen and len(spectra) > 1)
            self.spectrum.add(each.frequency_hz, decibels(each.density), colours[name], width)
        found = spectra[chosen]
        for peak_hz in found.peaks_hz()[:_NAMED_PEAKS]:
            level_db = np.interp(peak_hz, found.frequency_hz, decibels(found.density))
            self.spectrum.add_note(peak_hz, level_db, f"{peak_hz:.1f} Hz", theme.TEXT)
        band_hz = (0.0, float(found.frequency_hz[-1]))
        key = colours if len(spectra) > 1 else None
        self.spectrum.frame(f"dB of ({unit or 1})²/Hz", band_hz, key=key)

        levels_db = decibels(found.spectrogram)
        low_db, high_db = np.nanpercentile(levels_db, (5, 99.8))
        image = pg.ImageItem(levels_db, levels=(low_db, high_db + 1e-6), axisOrder="col-major")
        image.setColorMap(pg.colormap.get("inferno"))
        span_s = (float(found.t[0]) - 0.5, float(found.t[-1]) + 0.5)
        image.setRect(span_s[0], 0, span_s[1] - span_s[0], band_hz[1])
        self.spectrogram.plot.addItem(image)
        self.spectrogram.frame(
            f"Hz; black is {low_db:.0f} dB, yellow {high_db:.0f}", span_s, band_hz
        )
        self.words.setText(found.describe())
