"""A loop's setpoint against its response, as they come."""

from PySide6.QtWidgets import QWidget

from gcs.health import STALE_S
from gcs.telemetry.display import thinned
from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Series
from gcs.tuning.profiles import Binding
from gcs.tuning.signals import Trace, Tracking, rate_problem, read_tracking
from widgets import theme
from widgets.context import Context
from widgets.controls import column, label, row
from widgets.plots.legend import Entry, Legend
from widgets.plots.time_plot import TimePlot
from widgets.plots.time_window import TimeWindow
from widgets.tuning.gain_row import tint

_SPAN_S = 10.0
_CURVES = (("setpoint", theme.SETPOINT), ("response", theme.ACCENT))


class TrackingView(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._drawn: object = None
        self._tracking: Tracking | None = None
        self.time_window = TimeWindow(context, _SPAN_S)
        self.plot = TimePlot(context, self.time_window)
        self.legend = Legend()
        self.rate = label()
        self.rate.setToolTip("The rate at which both signals arrive, and the RMS error shown")
        self.footer = row(self.rate, None)
        self.footer.setContentsMargins(8, 0, 4, 2)
        column(self, self.legend, self.plot, self.footer, stretch=self.plot)

    def reset(self) -> None:
        self.time_window.reset()
        self.plot.release_range()
        self.plot.draw([])
        self._drawn = self._tracking = None

    def refresh(self, flight: Flight, binding: Binding) -> None:
        context, window = self._context, self.time_window
        window.follow()
        drawn = (binding, window.from_s, window.span_s, context.playback or context.now_s)
        if drawn != self._drawn:
            self._drawn = drawn
            self._tracking = read_tracking(flight.store, binding, window.from_s, window.to_s, False)
            self._draw(binding)
        self.plot.viewport().update()
        at_s = context.now_s if context.cursor_s is None else context.cursor_s
        entries = []
        for (name, colour), (t, values) in zip(_CURVES, self._traces(), strict=False):
            if last := int(t.searchsorted(at_s + 0.05)):
                text = f"{values[last - 1] * binding.to_screen:.2f} {binding.unit}"
                entries.append(Entry(name, colour, text, at_s - t[last - 1] > STALE_S))
        self.legend.show_entries(entries or [Entry(*curve, "–", True) for curve in _CURVES])

    def _traces(self) -> tuple[Trace, ...]:
        return self._tracking[:2] if self._tracking else ()

    def _draw(self, binding: Binding) -> None:
        buckets, tracking = max(self.width(), 100), self._tracking
        curves = [thinned(t, v * binding.to_screen, buckets) for t, v in self._traces()]
        self.plot.draw([(Series(*c), look[1]) for c, look in zip(curves, _CURVES, strict=False)])
        rate_hz = 0.0
        if tracking and self._context.playback:
            rate_hz = tracking.rate_hz
        elif tracking:
            rate_hz = tracking.recent_rate_hz(min(self._context.now_s, self.time_window.to_s))
        rms = tracking.rms_error if tracking else None
        if not rate_hz or rms is None:
            text = "No setpoint and response here"
        else:
            text = f"{rate_hz:.0f} Hz   error {rms * binding.to_screen:.2f} {binding.unit} RMS"
        self.rate.setText(text)
        tint(self.rate, theme.WARNING if rate_problem(rate_hz) else theme.MUTED)
