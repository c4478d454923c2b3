"""What the tuning panels have in common: the chosen loop, and the shown vehicle's editor."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QWidget
from shiboken6 import isValid

from gcs.parameters.files import write_parameters
from gcs.parameters.remembered import recall_metadata
from gcs.tuning.editor import Change, GainEditor
from gcs.tuning.profiles import Binding
from gcs.tuning.tuner import Tuner
from gcs.views.health import Tone
from gcs.views.plots.selection import Span
from onboard.common.errors import MavdeckError
from widgets.kit.context import Context
from widgets.kit.dialogs import choose_file, confirm
from widgets.panels.tuning.parameter_file_menu import TO_WRITE

BACK_KEY = "F9"
NO_VEHICLE = "Connect to a vehicle, or open a log."
WHOLE = (-math.inf, math.inf)


class Bench(QObject):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.loop, self.axis = "rate", "roll"
        self._context = context
        self._reader: GainEditor | None = None
        self._question: QWidget | None = None
        self._back = QAction(self)
        self._back.setShortcut(QKeySequence(BACK_KEY))
        self._back.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        self._back.setAutoRepeat(False)
        self._back.triggered.connect(self.back_to_good)
        context.flight_changed.connect(self._take_flight)
        self._take_flight()

    @staticmethod
    def of(context: Context) -> "Bench":
        return context.findChild(Bench) or Bench(context)

    @property
    def tuner(self) -> Tuner | None:
        vehicle = self._context.vehicle
        return vehicle.service(Tuner) if vehicle else None

    @property
    def editor(self) -> GainEditor | None:
        if tuner := self.tuner:
            return tuner.editor
        if self._reader is None and self._context.flight:
            self._reader = GainEditor(self._context.flight)
        return self._reader

    @property
    def binding(self) -> Binding | None:
        """The chosen loop and axis, or the nearest that the vehicle's profile has."""
        if (editor := self.editor) is None:
            return None
        return max(
            editor.profile.bindings, key=lambda b: (b.loop == self.loop, b.axis == self.axis)
        )

    @property
    def span(self) -> Span | None:
        """What is selected in the plots, and is then analysed alone."""
        return self._context.plots.span(self._context.flight)

    def offer_key(self, panel: QWidget) -> None:
        """From now on the key works anywhere in the window, whichever panels are shown."""
        if self._back not in panel.window().actions():
            panel.window().addAction(self._back)

    def submit(
        self,
        panel: QWidget,
        make: Callable[[GainEditor], Change],
        ask: bool = False,
        caution: str | None = None,
    ) -> None:
        """Sends a change, after a question if it holds a large jump or if told to `ask`."""
        if (editor := self.editor) is None:
            return
        try:
            change = make(editor)
            if change.steps and (ask or change.large_steps):
                lines = [f"{step}{'   (a large jump)' * step.is_large}" for step in change.steps]
                lines += ["", caution] if caution else []
                question = "\n".join([f"Change on {editor.flight.label}?", "", *lines])
                self.ask(panel, question, partial(editor.apply, change, True))
            elif not editor.apply(change) and ask:
                self._context.announce("The vehicle has these gains already", Tone.PLAIN)
        except MavdeckError as error:
            self._context.announce(f"Not sent: {error}")

    def ask(self, panel: QWidget, question: str, send: Callable[[], object]) -> None:
        """One question at a time, and only while it is about the vehicle that is shown."""
        self._withdraw()
        self._question = confirm(panel.window(), question, "Change", send)

    def ask_to_save(self, panel: QWidget, values: dict[str, float], what: str) -> None:
        """As a parameter file."""

        def save(path: Path) -> None:
            try:
                write_parameters(path, values)
                self._context.announce(f"Saved {len(values)} {what} to {path.name}", Tone.PLAIN)
            except MavdeckError as error:
                self._context.announce(str(error))

        choose_file(panel.window(), f"Save the proposed {what}", TO_WRITE, save, save=True)

    def _withdraw(self) -> None:
        if self._question is not None and isValid(self._question):
            self._question.close()
        self._question = None

    def back_to_good(self) -> None:
        self._withdraw()
        if tuner := self.tuner:
            stopping = "Stopping the excitation. " * (tuner.excitation_left_s > 0)
            entry = tuner.back_to_good()
            text = "Going back to the last good gains" if entry else "These are the last good gains"
            self._context.announce(
                stopping + text, Tone.WARNING if entry or stopping else Tone.PLAIN
            )

    def _take_flight(self) -> None:
        self._withdraw()
        self._reader = None
        try:
            if flight := self._context.flight:
                recall_metadata(flight)
        except MavdeckError as error:
            self._context.announce(str(error))
