"""A loop's setpoint against its response, as they come."""

from functools import partial

from PySide6.QtWidgets import QWidget

from gcs.telemetry.flight import EventKind
from gcs.tuning.editor import GainEditor
from gcs.tuning.profiles import Binding
from gcs.tuning.signals import rate_problem
from gcs.views.health import STALE_S
from gcs.views.plots.curves import Curve
from gcs.views.plots.tracking import TrackingCurves, tracking_curves
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import column, label, row
from widgets.kit.job import JobSlot
from widgets.kit.placeholder import Placeholder
from widgets.plots.legend import Legend, LegendEntry
from widgets.plots.time_plot import TimePlot
from widgets.plots.time_window import TimeWindow

_SPAN_S = 10.0
_READ_AT_ONCE_S = 60.0  # for more of a log, all of it is read, once and on a thread
_UPWARD = {"position": "height", "velocity": "climb"}
_CURVES = (("setpoint", theme.SETPOINT), ("response", theme.ACCENT))


class TrackingView(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._binding: Binding | None = None
        self._drawn: object = None
        self._marked: object = None
        self._curves: tuple[Curve, ...] = ()
        self._whole: TrackingCurves | None = None
        self._reading = JobSlot[TrackingCurves | None]("tracking")
        self.time_window = TimeWindow(context, _SPAN_S)
        self.plot = TimePlot(context, self.time_window)
        self.placeholder = Placeholder(self.plot)
        self.legend = Legend()
        self.rate = label()
        self.rate.setToolTip("The rate at which both signals arrive, and the RMS error shown")
        self.footer = row(self.rate, None)
        self.footer.setContentsMargins(8, 0, 4, 2)
        column(self, self.legend, self.plot, self.footer, stretch=self.plot)

    def reset(self) -> None:
        self.time_window.reset()
        self._take(None, set())

    def refresh(self, editor: GainEditor, binding: Binding) -> None:
        context, window, store = self._context, self.time_window, editor.flight.store
        if binding is not self._binding:
            self._take(binding, editor.profile.influences(binding))
        window.follow()
        is_long = bool(context.playback) and window.span_s > _READ_AT_ONCE_S
        if is_long:
            found = self._reading.keep_up(partial(tracking_curves, store, binding), False)
            self._whole = found if isinstance(found, TrackingCurves) else self._whole
        is_waiting = is_long and not self._whole and self._reading.is_busy
        progress = (self._whole, is_waiting) if context.playback else context.now_s
        drawn = (window.from_s, window.span_s, self.width(), progress)
        marked = (context.cursor_s, context.now_s, context.plots.span(editor.flight))
        if drawn != self._drawn:
            shown = (window.from_s, window.to_s)
            curves = self._whole if is_long else tracking_curves(store, binding, *shown)
            self._draw(binding, curves, is_waiting)
        elif marked != self._marked:
            self.plot.viewport().update()
        self._drawn, self._marked = drawn, marked
        self._label()

    def _take(self, binding: Binding | None, gains: set[str]) -> None:
        self._binding, self._curves = binding, ()
        self._drawn = self._whole = None
        self._reading.forget()
        self.plot.release_range()
        self.plot.draw([])
        self.plot.is_marked = lambda event: (
            event.kind is not EventKind.PARAMETER or event.text.partition(" ")[0] in gains
        )

    def _label(self) -> None:
        context, entries = self._context, []
        at_s = min(context.now_s, self.time_window.to_s)
        at_s = at_s if context.cursor_s is None else context.cursor_s
        binding = self._binding
        upward = _UPWARD.get(binding.loop) if binding and binding.screen_sign < 0 else None
        for (name, colour), curve in zip(_CURVES, self._curves or (None, None), strict=True):
            t_s, text = (curve and curve.reading(at_s + 0.05)) or (-1e9, "–")
            shown = upward if upward and name == "response" else name
            entries.append(LegendEntry(shown, colour, text, at_s - t_s > STALE_S))
        self.legend.show_entries(entries)

    def _draw(self, binding: Binding, curves: TrackingCurves | None, is_waiting: bool) -> None:
        context, window = self._context, self.time_window
        self._curves = (curves.setpoint, curves.response) if curves else ()
        view = (window.from_s, window.to_s, max(self.width() // 2, 50))
        drawn = [(c.drawn(*view), look[1]) for c, look in zip(self._curves, _CURVES, strict=False)]
        self.plot.draw(drawn[::-1])  # or the noisier response would hide the setpoint
        rms, text = curves.rms_error(*view[:2]) if curves else None, ""
        rate_hz = curves.rate_hz if curves else 0.0
        if curves and not context.playback:
            rate_hz = curves.tracking.recent_rate_hz(min(context.now_s, window.to_s))
        if rms is not None:
            text = f"{rate_hz:.0f} Hz   error {rms:.3g} {binding.unit} RMS"
        if window.is_paused:
            text = "Paused: double-click to go on"
        is_odd = window.is_paused or rate_problem(rate_hz)
        self.rate.show_text(text, theme.WARNING if is_odd else theme.MUTED)
        if any(len(curve.t) for curve in self._curves):
            self.placeholder.say("")
        else:
            self.placeholder.say("Reading the log…" if is_waiting else absence(binding))


def absence(binding: Binding) -> str:
    pairs = (" and ".join(dict.fromkeys(s.table for s in pair)) for pair in binding.signals)
    return (
        f"No setpoint and response of the {binding.label} loop here. "
        f"They come in {', or '.join(dict.fromkeys(pairs))}."
    )
