"""The gyro's spectrum about each axis, and the spectrogram of the chosen one."""

import contextlib
import math
from functools import partial

from gcs.tuning.editor import GainEditor
from gcs.tuning.notches import FilterProposal, propose_filters
from gcs.tuning.profiles import AXES
from gcs.tuning.spectrum import Spectrum, gyro_spectrum
from gcs.views.plots.selection import Span
from onboard.common.errors import MavdeckError
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ElidedLabel, button, column
from widgets.kit.job import JobSlot
from widgets.kit.panel import Panel, Slot
from widgets.panels.tuning.bench import NO_VEHICLE, WHOLE, Bench
from widgets.panels.tuning.filter_view import FilterView
from widgets.plots.spectrum_view import SpectrumView
from widgets.plots.style import span_text

_LIVE_SPAN_S = 60.0


class SpectrumPanel(Panel):
    title = "Gyro spectrum"
    slots = {"Tune": Slot.CENTRE_BOTTOM}
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._work = JobSlot[dict[str, Spectrum] | FilterProposal]("spectrum")
        self._settings: dict[str, float] = {}
        self._shown: object = None
        self._subject = ElidedLabel()
        tip = "Find the motors' peak, and propose notch and low-pass settings"
        self.filters = button("Propose filters", self.refresh, tip, checkable=True)
        self.save = button("Save…", self._save, "The proposed settings, as a parameter file")
        self.title_bar.addWidget(self.filters)
        self.title_bar.addWidget(self.save)
        self.title_bar.addWidget(self._subject, 1)
        self.view = SpectrumView(context)
        self.filter_view = FilterView(context)
        column(self, self.view, self.filter_view)
        self.reset()

    def reset(self) -> None:
        self._work.forget()
        self._shown = None
        self._subject.clear()
        self._settings = {}
        self.save.hide()
        for view in (self.view, self.filter_view):
            view.setVisible((view is self.filter_view) == self.filters.isChecked())
            view.clear("Measuring…" if self.context.flight else NO_VEHICLE)

    def refresh(self) -> None:
        bench = Bench.of(self.context)
        if (editor := bench.editor) is None:
            return
        axis, span = bench.axis if bench.axis in AXES[:3] else AXES[0], bench.span
        if self.filters.isChecked():
            self._propose(editor, span)
            return
        is_live = editor.can_write and not span
        if (axis, span) != self._shown:
            self.reset()
            self._shown = (axis, span)
            when = "the last minute" if is_live else span_text(span) if span else "the whole log"
            self._subject.setText(f"{axis}, {when}")
        span = (self.context.now_s - _LIVE_SPAN_S, math.inf) if is_live else span or WHOLE
        found = self._work.keep_up(partial(_spectra, editor, axis, span), is_live)
        if isinstance(found, str):
            self.view.clear(found, theme.WARNING)
        elif isinstance(found, dict):
            self.view.draw(found, axis, "°/s", math.degrees(1))

    def _propose(self, editor: GainEditor, span: Span | None) -> None:
        if self._shown != ("filters", span):
            self.reset()
            self._shown = ("filters", span)
            self._subject.setText(f"roll and pitch, {span_text(span) if span else 'in flight'}")
        from_s, to_s = span or WHOLE
        work = partial(propose_filters, profile=editor.profile, from_s=from_s, to_s=to_s)
        found = self._work.keep_up(partial(work, editor.flight), False)
        if isinstance(found, str):
            self.filter_view.clear(found, theme.WARNING)
        elif isinstance(found, FilterProposal):
            self.filter_view.draw(found)
            self._settings = found.settings
            self.save.show()

    def _save(self) -> None:
        Bench.of(self.context).ask_to_save(self, self._settings, "filter settings")


def _spectra(editor: GainEditor, chosen: str, span: Span) -> dict[str, Spectrum]:
    measure = partial(
        gyro_spectrum, editor.flight, profile=editor.profile, from_s=span[0], to_s=span[1]
    )
    found = {}
    for axis in AXES[:3]:
        with contextlib.suppress(*(() if axis == chosen else (MavdeckError,))):
            found[axis] = measure(axis)
    return found
