"""The radio's and signing's own figures, and forwarding to a second station."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QLineEdit

from gcs.live import Connection
from onboard.common.errors import MavdeckError
from widgets.context import Context
from widgets.controls import button, column, label, row, tooltip
from widgets.panel import Panel


class LinkPanel(Panel):
    title = "Link and forwarding"
    refresh_hz = 2

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.url_edit = QLineEdit("udpout:127.0.0.1:14550")
        self.url_edit.setToolTip(tooltip("QGroundControl listens on UDP port 14550"))
        self.may_command = QCheckBox("May command")
        self.may_command.setToolTip(tooltip("Else it may only watch, and read parameters"))
        self.forward_button = button("Forward", self._forward)
        self.stop_button = button("Stop", self._stop, "Stop all forwarding")
        self.report = label(wrap=True)
        self.report.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.report.setMargin(6)
        self.report.setMinimumSize(1, 1)
        controls = (self.url_edit, self.may_command, self.forward_button, self.stop_button)
        column(self, row(label("Second station"), *controls), self.report, stretch=self.report)

    @property
    def _connection(self) -> Connection | None:
        session = self.context.session
        return session if isinstance(session, Connection) else None

    def refresh(self) -> None:
        live = self._connection
        self.forward_button.setEnabled(live is not None)
        self.stop_button.setEnabled(bool(live and live.forwards))
        if live is None:
            self.report.setText("There is no live link.")
            return
        limit = f" of {live.bytes_per_s:.0f}" if live.bytes_per_s else ""
        state = live.problem or f"{live.received_bytes_per_s:.0f}{limit} B/s arrive"
        lines = [f"{live.url}: {state}", *live.details(), *map(str, live.forwards)]
        self.report.setText("\n".join(lines))

    def _forward(self) -> None:
        try:
            if live := self._connection:
                live.forward(self.url_edit.text(), self.may_command.isChecked())
        except MavdeckError as error:
            self.context.announce(str(error))
        self.refresh()

    def _stop(self) -> None:
        if live := self._connection:
            live.stop_forwarding()
        self.refresh()


PANEL = LinkPanel
