"""Plots of any field, stacked on one time axis."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QCursor, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QMenu, QWidget

from gcs.logs.progress import ProgressReporter
from gcs.views.health import STALE_S, Tone
from gcs.views.named_values import own_values, short_name
from gcs.views.plots.curves import Curve, Curves
from gcs.views.plots.export import write_curves
from gcs.views.plots.selection import MAX_PLOTS, Span
from gcs.views.plots.views import views
from widgets.kit.context import Context
from widgets.kit.controls import ElidedLabel, add_action, button, column, label, menu_button
from widgets.kit.dialogs import choose_file
from widgets.kit.job import JobDialog
from widgets.kit.panel import Panel, Slot
from widgets.plots.curve_menu import CurveMenu
from widgets.plots.legend import Legend, LegendEntry
from widgets.plots.style import curve_colour, precise_time, span_text
from widgets.plots.time_plot import TimePlot
from widgets.plots.time_window import TimeWindow

SERIES_MIME_TYPE = "application/x-mavdeck-series"
_HOW_TO_PLOT = "Choose from Show, or tick a field in the inspector, or drag it here."
_HINT = "Wheel: zoom · drag: pan · Shift+drag: measure"


class _Strip(QWidget):
    def __init__(self, context: Context, window: TimeWindow) -> None:
        super().__init__()
        self.names: list[str] = []
        self.legend = Legend()
        self.legend.setCursor(Qt.CursorShape.PointingHandCursor)
        self.legend.setToolTip("Click a name to move or remove it, or to derive a curve from it")
        self.plot = TimePlot(context, window)
        self.setSizePolicy(self.plot.sizePolicy())
        column(self, self.legend, self.plot, stretch=self.plot)


class PlotsPanel(Panel):
    title = "Plots"
    slots = {"Fly": Slot.CENTRE_BOTTOM, "Review": Slot.CENTRE_TOP}
    refresh_hz = 15

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.time_window = TimeWindow(context)
        self.strips: list[_Strip] = []
        self._curves: Curves | None = None
        self._figures: dict[tuple[str, Span], str] = {}
        self._drawn: object = None
        self._marked: object = None
        self.views = QMenu(self)
        self.values = QMenu("Named values", self)
        self.views.aboutToShow.connect(self.list_views)
        self._show = menu_button("Show", self.views, "Ready-made sets of plots")
        self.pause_button = button("Pause", self._toggle_pause, "Freeze the plots (P)", True)
        self.pause_button.setShortcut("P")
        self._hint = ElidedLabel()
        self._empty = label(muted=True, wrap=True)
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._reset = button("Reset zoom", self._reset_zoom, "Or double-click a plot")
        for control in (self._show, self._reset, self.pause_button):
            self.title_bar.addWidget(control)
        self.title_bar.addWidget(self._hint, 1)
        self._stack = column(self, self._empty, stretch=self._empty)
        self.setAcceptDrops(True)

    def reset(self) -> None:
        self._curves, self._figures = None, {}
        self._reset_zoom()

    def refresh(self) -> None:
        context, window, flight = self.context, self.time_window, self.context.flight
        if flight is not None:
            context.plots.follow(flight)
        groups = context.plots.groups if flight else []
        window.follow()
        self._arrange(groups)
        self._show_controls()
        if flight is None:
            return
        curves = self._curves = self._curves or Curves(flight.store)
        # Live, there is nothing new to draw until time has moved on by a pixel.
        pixel_s = window.span_s / max(self.width(), 1)
        grown = (
            None if context.playback else min(context.now_s, window.to_s + 0.1) // min(pixel_s, 0.5)
        )
        is_scrolling = context.playback is None and not window.is_paused
        drawn = (groups, None if is_scrolling else window.from_s, pixel_s, grown)
        span = context.plots.span(flight)
        marked = (context.cursor_s, span, context.playback and context.now_s)
        for strip in self.strips:
            shown = {name: curves.get(name) for name in strip.names}
            if drawn != self._drawn:
                self._draw(strip, list(shown.values()))
            elif marked != self._marked:
                strip.plot.viewport().update()
            entries = (self._entry(i, *each, span) for i, each in enumerate(shown.items()))
            strip.legend.show_entries(list(entries))
        self._drawn, self._marked = drawn, marked

    def list_views(self) -> None:
        plots, flight = self.context.plots, self.context.flight
        self.views.clear()
        self.views.addAction("Attitude and position", plots.restore_defaults)
        for title, groups in views(flight).items() if flight else ():
            self.views.addAction(title, partial(plots.choose, groups)).setEnabled(bool(groups))
        self.views.addSeparator()
        self.values.clear()
        for name in own_values(flight.store) if flight else ():
            action = add_action(self.values, short_name(name), partial(self._toggle, name))
            action.setCheckable(True)
            action.setChecked(name in plots)
        self.views.addMenu(self.values).setEnabled(not self.values.isEmpty())
        self.views.addSeparator()
        self.views.addAction("Nothing", partial(plots.choose, []))

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if event.mimeData().hasFormat(SERIES_MIME_TYPE):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        point, plots = event.position().toPoint(), self.context.plots
        names = bytes(event.mimeData().data(SERIES_MIME_TYPE).data()).decode().split("\0")
        under = (i for i, strip in enumerate(self.strips) if strip.geometry().contains(point))
        index = next(under, MAX_PLOTS)
        if flight := self.context.flight:
            for name in names:
                plots.add(flight, name, index)
                index = next(i for i, group in enumerate(plots.groups) if name in group)

    def _toggle(self, name: str) -> None:
        plots, flight = self.context.plots, self.context.flight
        if name in plots:
            plots.remove(name)
        elif flight:
            plots.add(flight, name)

    def _show_controls(self) -> None:
        context = self.context
        self._empty.setText(_HOW_TO_PLOT if context.flight else "No vehicle yet")
        self.pause_button.setVisible(context.playback is None)
        self.pause_button.setChecked(self.time_window.is_paused)
        for control in (self._show, self._reset, self.pause_button):
            control.setEnabled(context.flight is not None)
        if span := context.plots.span(context.flight):
            hint = f"{span_text(span)} ({span[1] - span[0]:.3f} s) · Shift+click: let go"
        elif context.cursor_s is not None:
            hint = f"Values at {precise_time(context.cursor_s)}"
        else:
            hint = _HINT if self.strips else ""
        self._hint.setText(hint)

    def _draw(self, strip: _Strip, curves: list[Curve | None]) -> None:
        view = (self.time_window.from_s, self.time_window.to_s, max(strip.width() // 2, 50))
        strip.plot.draw([(c.drawn(*view), curve_colour(i)) for i, c in enumerate(curves) if c])

    def _entry(self, index: int, name: str, curve: Curve | None, span: Span | None) -> LegendEntry:
        context, window, colour = self.context, self.time_window, curve_colour(index)
        if curve is None:
            return LegendEntry(name, colour, "absent", True)
        if span:
            if (name, span) not in self._figures:
                self._figures = {key: text for key, text in self._figures.items() if span in key}
                self._figures[name, span] = str(curve.figures(*span) or "no samples")
            return LegendEntry(name, colour, self._figures[name, span])
        at_s = min(context.now_s, window.to_s) if window.is_paused else context.now_s
        at_s = at_s if context.cursor_s is None else context.cursor_s
        t_s, text = curve.reading(at_s) or (-1e9, "–")
        return LegendEntry(name, colour, text, at_s - t_s > STALE_S)

    def _arrange(self, groups: list[list[str]]) -> None:
        if groups == [strip.names for strip in self.strips]:
            return
        while len(self.strips) > len(groups):
            strip = self.strips.pop()
            self._stack.removeWidget(strip)
            strip.hide()
            strip.deleteLater()
        while len(self.strips) < len(groups):
            self.strips.append(_Strip(self.context, self.time_window))
            self.strips[-1].legend.clicked.connect(self._offer_changes)
            self.strips[-1].plot.menu_opening.connect(self._offer_export)
            self._stack.addWidget(self.strips[-1], 1)
        for strip, names in zip(self.strips, groups, strict=True):
            if names != strip.names:
                strip.names = names
                strip.plot.release_range()
            strip.plot.names_markers = strip is self.strips[0]
            strip.plot.getAxis("bottom").setStyle(showValues=strip is self.strips[-1])
        if self._curves:
            self._curves.keep_only([name for names in groups for name in names])
        self._empty.setVisible(not groups)

    def _offer_changes(self, name: str) -> None:
        context = self.context
        if (flight := context.flight) and self._curves and name in context.plots:
            menu = CurveMenu(self, context, flight, name, self._curves.get(name), self._span())
            menu.popup(QCursor.pos())

    def _offer_export(self, menu: QMenu) -> None:
        span = self._span()
        menu.addAction(f"Save the curves of {span_text(span)}…", partial(self._ask_export, span))

    def _ask_export(self, span: Span) -> None:
        names = [name for group in self.context.plots.groups for name in group]
        found = {name: self._curves.get(name) for name in names} if self._curves else {}
        curves = {name: curve.cut(*span) for name, curve in found.items() if curve}

        def save(path: Path) -> None:
            JobDialog(
                self.window(),
                f"Saving {path.name}",
                lambda progress, cancel: write_curves(
                    path, curves, ProgressReporter(progress, cancel)
                ),
                lambda _: self.context.announce(f"Saved {path}", Tone.PLAIN),
            )

        choose_file(self.window(), "Save the curves", ["CSV (*.csv)"], save, save=True)

    def _span(self) -> Span:
        """What is selected, or else shown."""
        window = self.time_window
        return self.context.plots.span(self.context.flight) or (window.from_s, window.to_s)

    def _reset_zoom(self) -> None:
        self.time_window.reset()
        self._drawn = None
        for strip in self.strips:
            strip.plot.release_range()

    def _toggle_pause(self) -> None:
        self.time_window.is_paused = not self.time_window.is_paused
