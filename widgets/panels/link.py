"""The radio's own figures, what takes up the link, and forwarding to a second station."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QLineEdit

from gcs.live import Connection
from gcs.views.traffic import Share, traffic
from onboard.common.errors import MavdeckError
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import button, column, label, row, table_view, tooltip
from widgets.kit.panel import Panel
from widgets.kit.table_model import Cell, TableModel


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
        self.model = TableModel[Share](("Message", "Rate", "Bytes", "Share"), self._cell)
        self.view = table_view()
        self.view.setModel(self.model)
        self.view.setSelectionMode(self.view.SelectionMode.NoSelection)
        self.view.setColumnWidth(0, 240)
        forwarding = row(label("Second station"), *controls, margin=6)
        column(self, self.report, self.view, forwarding, stretch=self.view)

    @property
    def _connection(self) -> Connection | None:
        session = self.context.session
        return session if isinstance(session, Connection) else None

    def refresh(self) -> None:
        live = self._connection
        self.forward_button.setEnabled(live is not None)
        self.stop_button.setEnabled(bool(live and live.forwards))
        flight = self.context.flight
        self.model.set_rows(traffic(flight, self.context.now_s) if live and flight else [])
        if live is None:
            self.report.setText("There is no live link.")
            return
        limit = f" of {live.bytes_per_s:.0f}" if live.bytes_per_s else ""
        state = live.problem or f"{live.received_bytes_per_s:.0f}{limit} B/s arrive"
        lines = [f"{live.url}: {state}", *live.details(), *map(str, live.forwards)]
        self.report.setText("\n".join(lines))

    def _cell(self, share: Share, column: int) -> Cell:
        whole = sum(each.bytes_per_s for each in self.model.rows)
        texts = (
            f"{share.rate_hz:.1f} Hz",
            f"{share.bytes_per_s:.0f} B/s",
            f"{100 * share.bytes_per_s / whole:.0f} %",
        )
        return Cell(texts[column - 1]) if column else Cell(share.name, theme.MUTED)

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
