"""Choosing a link: a serial port from the list, or any URL."""

from collections.abc import Callable

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QWidget,
)

from onboard.common.errors import MavdeckError
from onboard.protocol.links import list_serial_ports
from widgets import theme
from widgets.controls import column, label, row

_BAUDS = ("57600", "115200", "230400", "460800", "921600", "38400", "19200", "9600")
_NETWORK = {
    "udpin:127.0.0.1:14550": "Wait for UDP from this computer",
    "udpin:0.0.0.0:14550": "Wait for UDP from the network",
    "tcp:127.0.0.1:5760": "TCP, as ArduPilot's simulator serves it",
}
_URL = Qt.ItemDataRole.UserRole


class ConnectDialog(QDialog):
    """Stays open, showing the cause, if `connect_to` raises."""

    def __init__(
        self, parent: QWidget, recent: list[str], connect_to: Callable[[str], None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Connect")
        self.resize(520, 320)
        self._recent = recent
        self._connect_to = connect_to
        self._offered: dict[str, str] = {}
        self._list = QListWidget()
        self._list.currentItemChanged.connect(self._take_choice)
        self._list.itemDoubleClicked.connect(self.accept)
        self._baud = QComboBox()
        self._baud.addItems(_BAUDS)
        self._baud.currentTextChanged.connect(self._take_choice)
        self.url_edit = QLineEdit()
        self.url_edit.setPlaceholderText("serial:DEVICE:BAUD, udpin:HOST:PORT, tcp:HOST:PORT …")
        self.problem = label(wrap=True)
        self.problem.setStyleSheet(f"color: {theme.DANGER}")
        connect, cancel = QPushButton("Connect"), QPushButton("Cancel")
        connect.setDefault(True)
        connect.clicked.connect(self.accept)
        cancel.clicked.connect(self.reject)
        column(
            self,
            row(self._list, margin=8),
            row(label("URL"), self.url_edit, label("Baud"), self._baud, margin=8),
            row(self.problem, margin=8),
            row(None, cancel, connect, margin=8),
        )
        self._list_links()
        self._list.setCurrentRow(0)
        timer = QTimer(self, interval=1000)  # a radio may be plugged in meanwhile
        timer.timeout.connect(self._list_links)
        timer.start()

    def accept(self) -> None:
        try:
            self._connect_to(self.url_edit.text().strip())
        except MavdeckError as error:
            self.problem.setText(str(error))
        else:
            super().accept()

    def _list_links(self) -> None:
        ports = {f"serial:{port.device}": port.description for port in list_serial_ports()}
        offered = dict.fromkeys(self._recent, "Recent") | ports | _NETWORK
        if offered == self._offered:
            return
        self._offered = offered
        self._list.clear()
        for url, description in offered.items():
            item = QListWidgetItem(f"{url}   —   {description}", self._list)
            item.setData(_URL, (url, url in ports))
        if not ports:
            QListWidgetItem("No serial port is plugged in", self._list).setFlags(
                Qt.ItemFlag.NoItemFlags
            )

    def _take_choice(self) -> None:
        item = self._list.currentItem()
        if item is not None and item.data(_URL):
            url, is_port = item.data(_URL)
            self._baud.setEnabled(is_port)
            self.url_edit.setText(f"{url}:{self._baud.currentText()}" if is_port else url)
