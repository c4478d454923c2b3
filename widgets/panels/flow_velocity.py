"""The velocity from optic flow, with its uncertainty, against a simulator's truth."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainterPath
from PySide6.QtWidgets import QGraphicsPathItem

from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Series
from gcs.views.flow import UnobservableSpans, VelocityTrace, has_flow, velocity_trace
from onboard.geometry.arrays import Array
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import column
from widgets.kit.panel import Panel, Slot
from widgets.plots.legend import Legend, LegendEntry
from widgets.plots.time_plot import TimePlot
from widgets.plots.time_window import TimeWindow

_MAX_POINTS = 1500
_TALL_MPS = 50.0
_BAND = "#2c4c69"


class _AxisPlot(TimePlot):
    def __init__(self, context: Context, window: TimeWindow, name: str) -> None:
        super().__init__(context, window)
        self.getAxis("left").setLabel(name, color=theme.MUTED, **{"font-size": "10px"})
        self.marks_samples = False
        self.band = self._shade(theme.ACCENT, 0.2)
        self.spans = self._shade(theme.WARNING, 0.13)

    def show_axis(self, trace: VelocityTrace, axis: int, spans: QPainterPath) -> None:
        t, middle = _few(trace.t), _few(trace.estimate_mps[:, axis])
        low, high = (middle + sigmas * _few(trace.sigma_mps[:, axis]) for sigmas in (-2, 2))
        truth = Series(_few(trace.truth.t), _few(trace.truth.values[:, axis]))
        edges = [(Series(t, low), _BAND), (Series(t, high), _BAND)]
        self.draw([*edges, (truth, theme.GOOD), (Series(t, middle), theme.ACCENT)])
        self.band.setPath(pg.arrayToQPath(np.r_[t, t[::-1]], np.r_[low, high[::-1]]))
        self.spans.setPath(spans)

    def _shade(self, colour: str, alpha: float) -> QGraphicsPathItem:
        item = QGraphicsPathItem()
        item.setPen(pg.mkPen(None))
        item.setBrush(theme.colour(colour, alpha))
        self.addItem(item, ignoreBounds=True)
        return item


def _few(values: Array) -> Array:
    return values[:: len(values) // _MAX_POINTS + 1]


class FlowVelocityPanel(Panel):
    title = "Flow velocity"
    slots = {"Fly": Slot.CENTRE_BOTTOM, "Review": Slot.CENTRE_TOP}
    refresh_hz = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._window = TimeWindow(context, 20.0)
        self.legend = Legend()
        self.plots = [_AxisPlot(context, self._window, name) for name in ("North", "East", "Down")]
        layout = column(self, self.legend)
        for plot in self.plots:
            is_last = plot is self.plots[-1]
            plot.names_markers = plot is self.plots[0]
            plot.getAxis("bottom").setStyle(showValues=is_last)
            layout.addWidget(plot, 5 if is_last else 4)
        self.reset()

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        return flight is not None and has_flow(flight)

    def reset(self) -> None:
        self._unobservable: UnobservableSpans | None = None
        self._window.reset()
        self.legend.show_entries([])
        for plot in self.plots:
            plot.draw([])
            plot.band.setPath(QPainterPath())
            plot.spans.setPath(QPainterPath())

    def refresh(self) -> None:
        flight, window = self.context.flight, self._window
        if flight is None:
            return
        window.follow()
        self._unobservable = self._unobservable or UnobservableSpans(flight)
        spans = QPainterPath()
        for from_s, to_s in self._unobservable.between(window.from_s, window.to_s):
            spans.addRect(QRectF(from_s, -_TALL_MPS, to_s - from_s, 2 * _TALL_MPS))
        trace = velocity_trace(flight, window.from_s, window.to_s)
        for axis, plot in enumerate(self.plots):
            plot.show_axis(trace, axis, spans)

        shown = trace.sigma_mps[trace.t <= self.context.now_s]
        spread = f"±{2 * shown[-1].max():.2f} m/s" if len(shown) else "–"
        entries = [LegendEntry("Estimate, 2σ", theme.ACCENT, spread)]
        if (error_mps := trace.error_rms_mps()) is not None:
            entries.append(LegendEntry("Truth; RMS error", theme.GOOD, f"{error_mps:.3f} m/s"))
        self.legend.show_entries([*entries, LegendEntry("Speed unobservable", theme.WARNING, "")])
