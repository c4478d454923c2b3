"""The gyro's spectrum about each axis, and the spectrogram of the chosen one."""

import contextlib
import math
from functools import partial

from gcs.tuning.editor import GainEditor
from gcs.tuning.profiles import AXES
from gcs.tuning.spectrum import Spectrum, gyro_spectrum
from gcs.views.plots.selection import Span
from onboard.common.errors import MavdeckError
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ElidedLabel, column
from widgets.kit.job import JobSlot
from widgets.kit.panel import Panel, Slot
from widgets.panels.tuning.bench import NO_VEHICLE, WHOLE, Bench
from widgets.plots.spectrum_view import SpectrumView
from widgets.plots.style import span_text

_LIVE_SPAN_S = 60.0


class SpectrumPanel(Panel):
    title = "Gyro spectrum"
    slots = {"Tune": Slot.CENTRE_BOTTOM}
    refresh_hz = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._work = JobSlot[dict[str, Spectrum]]("spectrum")
        self._shown: object = None
        self._subject = ElidedLabel()
        self.title_bar.addWidget(self._subject, 1)
        self.view = SpectrumView(context)
        column(self, self.view)
        self.reset()

    def reset(self) -> None:
        self._work.forget()
        self._shown = None
        self._subject.clear()
        self.view.clear("Measuring…" if self.context.flight else NO_VEHICLE)

    def refresh(self) -> None:
        bench = Bench.of(self.context)
        if (editor := bench.editor) is None:
            return
        axis, span = bench.axis if bench.axis in AXES[:3] else AXES[0], bench.span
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
        elif found:
            self.view.draw(found, axis, "°/s", math.degrees(1))


def _spectra(editor: GainEditor, chosen: str, span: Span) -> dict[str, Spectrum]:
    measure = partial(
        gyro_spectrum, editor.flight, profile=editor.profile, from_s=span[0], to_s=span[1]
    )
    found = {}
    for axis in AXES[:3]:
        with contextlib.suppress(*(() if axis == chosen else (MavdeckError,))):
            found[axis] = measure(axis)
    return found
