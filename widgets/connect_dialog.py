"""Choosing a link: a serial port from the list, or any URL."""

import contextlib
from collections.abc import Callable

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QWidget,
)

from onboard.common.errors import MavdeckError
from onboard.protocol.keys import key_names
from onboard.protocol.links import list_serial_ports
from onboard.protocol.links.urls import link_options, with_key
from widgets import theme
from widgets.controls import button, column, label, row
from widgets.dialogs import show_dialog
from widgets.key_dialog import KeyDialog
from widgets.radio_dialog import RadioDialog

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
        self.resize(560, 360)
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
        self.url_edit.textChanged.connect(self._show_key)
        self.api_box = QCheckBox("XBee in API mode")
        self.api_box.toggled.connect(self._take_choice)
        self.key_box = QComboBox()
        self.key_box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.key_box.activated.connect(lambda: self._use_key(self.key_box.currentData()))
        self.radio_button = button("XBee settings…", self._ask_radio, "Of the radio on this port")
        self.key_button = button("New key…", lambda: show_dialog(KeyDialog(self, self._use_key)))
        signing = (label("Signing"), self.key_box, self.key_button)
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
            row(self.api_box, self.radio_button, None, *signing, margin=8),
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
            self.api_box.setEnabled(is_port)
            if is_port and self.api_box.isChecked():
                url = url.replace("serial", "xbee", 1)
            if url in self._recent:  # with its own key, or none
                self.url_edit.setText(url)
            else:
                self._use_url(f"{url}:{self._baud.currentText()}" if is_port else url)

    def _use_url(self, url: str) -> None:
        self.url_edit.setText(with_key(url, self.key_box.currentData()))

    def _use_key(self, name: str | None) -> None:
        self.url_edit.setText(with_key(self.url_edit.text(), name))

    def _show_key(self) -> None:
        """The URL alone decides; the box only shows and edits it."""
        with contextlib.suppress(MavdeckError):
            used = link_options(self.url_edit.text()).key
            self.key_box.clear()
            for name in dict.fromkeys((None, *key_names(), used)):
                self.key_box.addItem(name or "Off", name)
            self.key_box.setCurrentIndex(self.key_box.findData(used) if used else 0)

    def _ask_radio(self) -> None:
        show_dialog(RadioDialog(self, self.url_edit.text(), self._use_url))
