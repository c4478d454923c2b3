"""Plots of any field, stacked on one time axis."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QCursor, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QMenu, QWidget

from gcs.health import STALE_S
from gcs.plotting.selection import MAX_PLOTS
from gcs.telemetry.display import curve, format_time, reading
from gcs.telemetry.flight import Flight
from widgets import theme
from widgets.context import Context
from widgets.controls import ElidedLabel, button, column, label
from widgets.panel import Panel, Slot
from widgets.plots.legend import Entry, Legend
from widgets.plots.time_plot import TimePlot
from widgets.plots.time_window import TimeWindow

SERIES_MIME_TYPE = "application/x-mavdeck-series"
_HOW_TO_PLOT = "Tick a field in the inspector, or drag it here."
_HINT = "Wheel: zoom · drag: pan · double-click: reset"


class _Strip(QWidget):
    def __init__(self, context: Context, window: TimeWindow) -> None:
        super().__init__()
        self.legend = Legend()
        self.legend.setCursor(Qt.CursorShape.PointingHandCursor)
        self.plot = TimePlot(context, window)
        column(self, self.legend, self.plot, stretch=self.plot)


class PlotsPanel(Panel):
    title = "Plots"
    slots = {"Fly": Slot.CENTRE_BOTTOM, "Review": Slot.CENTRE_TOP}
    order = 10
    refresh_hz = 15

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.time_window = TimeWindow(context)
        self.strips: list[_Strip] = []
        self._drawn: object = None
        self._marked: object = None
        self.pause_button = button("Pause", self._toggle_pause, "Freeze the plots (P)", True)
        self.pause_button.setShortcut("P")
        self._hint = ElidedLabel()
        self._empty = label(muted=True, wrap=True)
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        reset = button("Reset zoom", self.reset)
        clear = button("Clear", lambda: context.plots.choose([]), "Remove every curve")
        for control in (self.pause_button, reset, clear):
            self.title_bar.addWidget(control)
        self.title_bar.addWidget(self._hint, 1)
        self._stack = column(self, self._empty, stretch=self._empty)
        self.setAcceptDrops(True)

    def reset(self) -> None:
        self.time_window.reset()
        self._drawn = None
        for strip in self.strips:
            strip.plot.release_range()

    def refresh(self) -> None:
        context, window, flight = self.context, self.time_window, self.context.flight
        if flight is not None:
            context.plots.follow(flight)
        groups = context.plots.groups if flight else []
        window.follow()
        self._arrange(len(groups))
        self._empty.setText(_HOW_TO_PLOT if flight else "No vehicle yet")
        self.pause_button.setChecked(window.is_paused)
        cursor_s = context.cursor_s
        self._hint.setText(_HINT if cursor_s is None else f"Values at {format_time(cursor_s)}")
        if flight is None:
            return
        is_growing = context.playback is None and context.now_s < window.to_s + 0.1
        drawn = (groups, window.from_s, window.span_s, self.width(), is_growing and context.now_s)
        marked = (cursor_s, context.playback and context.now_s)
        for strip, names in zip(self.strips, groups, strict=True):
            if drawn != self._drawn:
                self._draw(flight, strip, names)
            elif marked != self._marked:
                strip.plot.viewport().update()
            self._label(flight, strip, names)
        self._drawn, self._marked = drawn, marked

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if event.mimeData().hasFormat(SERIES_MIME_TYPE):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        point = event.position().toPoint()
        index = next(
            (i for i, s in enumerate(self.strips) if s.geometry().contains(point)), MAX_PLOTS
        )
        if flight := self.context.flight:
            name = bytes(event.mimeData().data(SERIES_MIME_TYPE).data()).decode()
            self.context.plots.add(flight, name, index)

    def _draw(self, flight: Flight, strip: _Strip, names: list[str]) -> None:
        window, buckets = self.time_window, max(strip.width() // 2, 50)
        curves = [curve(flight.store, name, window.from_s, window.to_s, buckets) for name in names]
        strip.plot.draw([(c, _colour(i)) for i, c in enumerate(curves) if c is not None])

    def _label(self, flight: Flight, strip: _Strip, names: list[str]) -> None:
        context, window = self.context, self.time_window
        at_s = min(context.now_s, window.to_s) if window.is_paused else context.now_s
        at_s = at_s if context.cursor_s is None else context.cursor_s
        entries = []
        for index, name in enumerate(names):
            t_s, text = reading(flight.store, name, at_s) or (-1e9, "–")
            entries.append(Entry(name, _colour(index), text, at_s - t_s > STALE_S))
        strip.legend.show_entries(entries)

    def _arrange(self, count: int) -> None:
        if count == len(self.strips):
            return
        while len(self.strips) > count:
            strip = self.strips.pop()
            self._stack.removeWidget(strip)
            strip.deleteLater()
        while len(self.strips) < count:
            self.strips.append(_Strip(self.context, self.time_window))
            self.strips[-1].legend.clicked.connect(self._offer_changes)
            self._stack.addWidget(self.strips[-1], 1)
        for index, strip in enumerate(self.strips):
            strip.plot.names_markers = index == 0
            strip.plot.getAxis("bottom").setStyle(showValues=index == count - 1)
        self._empty.setVisible(not count)

    def _offer_changes(self, name: str) -> None:
        plots, flight = self.context.plots, self.context.flight
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Remove", lambda: plots.remove(name))
        if flight is not None:
            menu.addAction("Move to a plot of its own", lambda: plots.add(flight, name, MAX_PLOTS))
        menu.popup(QCursor.pos())

    def _toggle_pause(self) -> None:
        self.time_window.is_paused = not self.time_window.is_paused


def _colour(index: int) -> str:
    return theme.CURVES[index % len(theme.CURVES)]


PANEL = PlotsPanel
