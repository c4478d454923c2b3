"""The operator's notes, kept beside the log, and the flight report."""

from pathlib import Path

from PySide6.QtCore import QTimer, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QPlainTextEdit

from gcs.live import Connection
from gcs.logs import load
from gcs.report import flight_report
from gcs.review.notes import read_notes, write_notes
from gcs.views.display import format_time
from gcs.views.health import Tone
from onboard.common.errors import MavdeckError
from onboard.common.files import write_atomically
from widgets.kit.context import Context
from widgets.kit.controls import button, column
from widgets.kit.dialogs import choose_file
from widgets.kit.job import JobDialog
from widgets.kit.panel import Panel, Slot

_SAVE_AFTER_MS = 1000


class NotesPanel(Panel):
    title = "Notes and report"
    slots = {"Tune": Slot.CENTRE_BOTTOM, "Review": Slot.CENTRE_TOP}
    refresh_hz = 2

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._log: Path | None = None
        self.text = QPlainTextEdit()
        self.text.setPlaceholderText("Notes on this flight: kept beside its log, and in its report")
        self._timer = QTimer(self, singleShot=True, interval=_SAVE_AFTER_MS)
        self._timer.timeout.connect(self._keep)
        self.text.textChanged.connect(self._timer.start)
        self._stamp = button("Insert time", self._insert_time)
        self._report = button("Save report…", self._ask_path, "One HTML file, complete in itself")
        self.title_bar.addWidget(self._stamp)
        self.title_bar.addWidget(self._report)
        self._written: Path | None = None
        self._open = button("Open it", self._open_report, "In the web browser")
        self.title_bar.addWidget(self._open)
        self.title_bar.addStretch(1)
        column(self, self.text)

    def reset(self) -> None:
        self._written = None
        self._keep()

    def leave_sight(self) -> None:
        self._keep()

    def refresh(self) -> None:
        session, playback = self.context.session, self.context.playback
        log = playback.log.path if playback else None
        log = session.recording if isinstance(session, Connection) else log
        if log != self._log:
            self._keep()
            self._log, notes = log, ""
            self.text.setReadOnly(False)
            try:
                notes = read_notes(log) if log else ""
            except MavdeckError as error:  # what cannot be read is not overwritten either
                self.text.setReadOnly(True)
                self.context.announce(str(error))
            self.text.setPlainText(notes)
        for control in (self.text, self._stamp, self._report):
            control.setEnabled(self.context.flight is not None)
        self._open.setVisible(self._written is not None)

    def save_report(self, path: Path) -> None:
        context, notes = self.context, self.text.toPlainText()
        flight, session, log = context.flight, context.session, self._log
        if flight is None or session is None:
            return
        is_live, title = context.playback is None, log.name if log else session.title

        def work(*_: object) -> None:
            # A live store keeps only the last minutes; the recording has the whole flight.
            recorded = load(log).flights if is_live and log else []
            whole = next((f for f in recorded if f.system == flight.system), flight)
            write_atomically(
                path, flight_report(whole, title, notes, session.start_unix_s, log=log)
            )

        def done(_: object) -> None:
            self._written = path
            context.announce(f"Wrote {path}", Tone.PLAIN)

        JobDialog(self.window(), "Writing the report", work, done)

    def _open_report(self) -> None:
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._written))):
            self.context.announce(f"No web browser would open {self._written}")

    def _ask_path(self) -> None:
        start = self._log.with_suffix(".html") if self._log else None
        choose_file(self.window(), "Save report", ["HTML (*.html)"], self.save_report, start, True)

    def _insert_time(self) -> None:
        self.text.appendPlainText(f"{format_time(self.context.now_s)} ")
        self.text.setFocus()

    def _keep(self) -> None:
        document = self.text.document()
        if self._log and document.isModified():
            try:
                write_notes(self._log, self.text.toPlainText())
                document.setModified(False)
            except MavdeckError as error:
                self.context.announce(f"The notes are not kept, except in a report: {error}")
