"""Choosing a link: a serial port from the list, or any URL."""

import contextlib
import re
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

from gcs.key_transfer import install_key
from onboard.common.errors import MavdeckError
from onboard.protocol.keys import key_names
from onboard.protocol.links import list_serial_ports
from onboard.protocol.links.urls import link_options, split_url, with_key
from widgets import theme
from widgets.controls import button, column, label, row
from widgets.dialogs import confirm, inform, show_dialog
from widgets.job import Job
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
        self.resize(600, 360)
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
        self.url_edit.textChanged.connect(self._show_url)
        self.api_box = QCheckBox("XBee in API mode")
        self.api_box.clicked.connect(self._use_api_mode)
        self.key_box = QComboBox()
        self.key_box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.key_box.activated.connect(lambda: self._use_key(self.key_box.currentData()))
        self.radio_button = button("XBee settings…", self._ask_radio, "Of the radio on this port")
        self.key_button = button("New key…", lambda: show_dialog(KeyDialog(self, self._use_key)))
        self.install_button = button("Install…", self._ask_install, "Give the key to an autopilot")
        signing = (label("Signing"), self.key_box, self.key_button, self.install_button)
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
            item = QListWidgetItem(f"{url}   —   {description}" if description else url, self._list)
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
            if is_port and self.api_box.isChecked():
                url = url.replace("serial", "xbee", 1)
            if url in self._recent:  # with its own key, or none
                self.url_edit.setText(url)
            else:
                self._use_url(f"{url}:{self._baud.currentText()}" if is_port else url)

    def _use_url(self, url: str) -> None:
        self.url_edit.setText(with_key(url, self.key_box.currentData()))

    def _use_api_mode(self, is_on: bool) -> None:
        address = re.sub(r"^(serial|xbee):", "", self.url_edit.text().strip(), flags=re.IGNORECASE)
        self.url_edit.setText(f"{'xbee' if is_on else 'serial'}:{address}")

    def _use_key(self, name: str | None) -> None:
        self.url_edit.setText(with_key(self.url_edit.text(), name))

    def _show_url(self) -> None:
        """The URL alone decides; the boxes only show and edit it."""
        with contextlib.suppress(MavdeckError):
            scheme = split_url(self.url_edit.text())[0]
            self.api_box.setChecked(scheme == "xbee")
            for control in (self.api_box, self.radio_button):
                control.setEnabled(scheme in ("serial", "xbee"))
            used = link_options(self.url_edit.text()).key
            self.install_button.setEnabled(bool(used) and scheme == "serial")
            self.key_box.clear()
            for name in dict.fromkeys((None, *key_names(), used)):
                self.key_box.addItem(name or "Off", name)
            self.key_box.setCurrentIndex(self.key_box.findData(used) if used else 0)

    def _ask_install(self) -> None:
        name, url, title = self.key_box.currentData(), self.url_edit.text(), "Installing the key"

        def done(system: int) -> None:
            inform(self, title, f"System {system} now signs with '{name}'.")

        def install() -> None:
            Job(self, title, lambda *_: install_key(name, url), done)

        text = "The key travels in the clear. Go on only if this port is the autopilot's USB cable."
        confirm(self, text, "Install", install)

    def _ask_radio(self) -> None:
        show_dialog(RadioDialog(self, self.url_edit.text(), self._use_url))
