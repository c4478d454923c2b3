"""What can be done with one curve: moving it, deriving another, and its spectrum."""

from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QMenu, QWidget

from gcs.telemetry.flight import Flight
from gcs.tuning.signals import Trace
from gcs.tuning.spectrum import Spectrum, spectrum_of
from gcs.views.plots.curves import MINUS, PER_SECOND, SMOOTHED, THEN, Curve
from gcs.views.plots.selection import MAX_PLOTS, Span
from widgets.kit.context import Context
from widgets.kit.controls import caption, column
from widgets.kit.dialogs import show_dialog, window_title
from widgets.kit.job import JobDialog
from widgets.plots.spectrum_view import SpectrumView
from widgets.plots.style import span_text


class CurveMenu(QMenu):
    def __init__(
        self, panel: QWidget, context: Context, flight: Flight, name: str, curve: Curve | None,
        span: Span,
    ) -> None:  # fmt: skip
        super().__init__(panel)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        plots = context.plots
        at = next(index for index, group in enumerate(plots.groups) if name in group)

        def offer(menu: QMenu, text: str, curve_name: str, plot: int) -> None:
            menu.addAction(caption(text), partial(plots.add, flight, curve_name, plot))

        self.addAction("Remove", partial(plots.remove, name))
        move = self.addMenu("Move to")
        for index, group in enumerate(plots.groups):
            if index != at:
                offer(move, f"The plot of {group[0]}", name, index)
        if len(plots.groups[at]) > 1 and len(plots.groups) < MAX_PLOTS:
            offer(move, "A plot of its own", name, MAX_PLOTS)
        move.setEnabled(not move.isEmpty())
        if curve is None:
            return
        self.addSeparator()
        offer(self, "Add it smoothed", name + THEN + SMOOTHED, at)
        offer(self, "Add its rate of change", name + THEN + PER_SECOND, MAX_PLOTS)
        minus = self.addMenu("Add it minus")
        for other in (other for group in plots.groups for other in group):
            if other != name and THEN not in other:
                offer(minus, other, name + THEN + MINUS + other, MAX_PLOTS)
        minus.setEnabled(not minus.isEmpty())
        spectrum = partial(_show_spectrum, panel.window(), context, name, curve, span)
        self.addAction(f"Spectrum of {span_text(span)}…", spectrum)


def _show_spectrum(window: QWidget, context: Context, name: str, curve: Curve, span: Span) -> None:
    def work(*unused: object) -> Spectrum:
        t, values, _ = curve.cut(*span)
        usable = ~np.isnan(values) & (np.diff(t, prepend=-np.inf) > 0)
        return spectrum_of(Trace(t[usable], values[usable]))._replace(source=name)

    def show(found: Spectrum) -> None:
        dialog, view = QDialog(window), SpectrumView(context)
        dialog.setWindowTitle(window_title(f"Spectrum of {name}, {span_text(span)}"))
        dialog.resize(900, 380)
        view.draw({name: found}, name, curve.unit, 1.0)
        column(dialog, view)
        show_dialog(dialog)

    JobDialog(window, f"Spectrum of {name}", work, show)
