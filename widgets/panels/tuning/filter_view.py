"""A proposal for the gyro's filters: the spectrum that it would leave, and the motors' peak."""

import numpy as np
from PySide6.QtWidgets import QWidget

from gcs.tuning.notches import FilterProposal
from gcs.tuning.spectrum import decibels
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import column, label, row
from widgets.plots.chart import Chart

_KEY = {"raw": theme.ACCENT, "now": theme.MUTED, "proposed": theme.GOOD}
_RANGE_DB = 80


class FilterView(QWidget):
    """The predicted spectrum, beside the peak against the throttle."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self.spectrum, self.peaks = Chart(context, "Hz", "dB"), Chart(context, "%", "Hz")
        self.words = label(muted=True, wrap=True)
        self.words.setContentsMargins(8, 2, 8, 4)
        column(self, row(self.spectrum, self.peaks, margin=0), self.words).setStretch(0, 1)

    def clear(self, why: str = "", colour: str = theme.MUTED) -> None:
        self.spectrum.clear(why, colour)
        self.peaks.clear()
        self.peaks.hide()
        self.words.clear()

    def draw(self, proposal: FilterProposal) -> None:
        self.clear()
        raw = proposal.raw
        densities = (raw.density, proposal.present, proposal.predicted)
        for density, colour in zip(densities, _KEY.values(), strict=True):
            self.spectrum.add(raw.frequency_hz, decibels(density), colour)
        top_db = float(raw.level_db.max()) + 3
        band_hz = (0.0, float(raw.frequency_hz[-1]))
        self.spectrum.frame("dB of (°/s)²/Hz", band_hz, (top_db - _RANGE_DB, top_db), _KEY)
        settings = ", ".join(f"{name} {value:g}" for name, value in proposal.settings.items())
        self.words.setText(f"{proposal.describe()}\n{settings}")
        if np.isnan(proposal.throttle).any():
            return
        order = proposal.throttle.argsort()
        percent = 100 * proposal.throttle[order]
        look = {"symbol": "o", "symbolSize": 4, "symbolPen": None, "symbolBrush": theme.ACCENT}
        self.peaks.plot.plot(
            percent, proposal.peaks_hz[order], pen=theme.colour(theme.ACCENT, 0), **look
        )
        self.peaks.add(percent, proposal.notches_hz[order], theme.GOOD)
        key = {"peak": theme.ACCENT, "notch": theme.GOOD}
        self.peaks.frame("Hz by throttle", (percent[0] - 2, percent[-1] + 2), key=key)
        self.peaks.show()
