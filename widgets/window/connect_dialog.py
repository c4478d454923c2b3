"""Choosing a link: a serial port from the list, or any URL."""

import contextlib
from collections.abc import Callable

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QLineEdit,
    QPushButton,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from gcs.live.key_transfer import install_key
from onboard.common.errors import MavdeckError
from onboard.protocol.keys import key_names
from onboard.protocol.links import list_serial_ports
from onboard.protocol.links.serial_port import device_and_baud
from onboard.protocol.links.urls import link_options, split_url, with_key, without_options
from widgets.kit import theme
from widgets.kit.controls import button, column, label, row
from widgets.kit.dialogs import confirm, inform, show_dialog
from widgets.kit.job import JobDialog
from widgets.window.key_dialog import KeyDialog
from widgets.window.radio_dialog import RadioDialog

_BAUDS = ("57600", "115200", "230400", "460800", "921600", "38400", "19200", "9600")
_NETWORK = {
    "udpin:127.0.0.1:14550": "Wait for UDP from this computer",
    "udpin:0.0.0.0:14550": "Wait for UDP from the network",
    "tcp:127.0.0.1:5760": "TCP, as ArduPilot's simulator serves it",
}


class ConnectDialog(QDialog):
    """Stays open, showing the cause, if `connect_to` raises."""

    def __init__(
        self, parent: QWidget, recent: list[str], connect_to: Callable[[str], None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Connect")
        self.resize(620, 340)
        self._recent = recent
        self._connect_to = connect_to
        self._offered: dict[str, str] = {}
        self.links = QTreeWidget(columnCount=2)
        self.links.setRootIsDecorated(False)
        self.links.setHeaderHidden(True)
        self.links.setStyleSheet("QTreeView::item { padding: 3px 0; }")
        self.links.currentItemChanged.connect(self._take_choice)
        self.links.itemDoubleClicked.connect(self.accept)
        self.baud_box = QComboBox()
        self.baud_box.addItems(_BAUDS)
        self.baud_box.activated.connect(self._use_serial_settings)
        self.url_edit = QLineEdit()
        self.url_edit.setPlaceholderText("serial:DEVICE:BAUD, udpin:HOST:PORT, tcp:HOST:PORT …")
        self.url_edit.textChanged.connect(self._show_url)
        self.api_box = QCheckBox("XBee in API mode")
        self.api_box.clicked.connect(self._use_serial_settings)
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
            row(self.links, margin=8),
            row(label("URL"), self.url_edit, label("Baud"), self.baud_box, margin=8),
            row(self.api_box, self.radio_button, None, *signing, margin=8),
            row(self.problem, margin=8),
            row(None, cancel, connect, margin=8),
        )
        self._list_links()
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
        """The first is chosen at first, and later a port that has just been plugged in."""
        ports = {f"serial:{p.device}": p.description or "Serial port" for p in list_serial_ports()}
        offered = dict.fromkeys(self._recent, "Recent") | ports | _NETWORK
        if offered == self._offered:
            return
        new, self._offered = [url for url in offered if url not in self._offered], offered
        self.links.clear()
        for url, description in offered.items():
            item = QTreeWidgetItem(self.links, [url, description])
            item.setForeground(1, theme.colour(theme.MUTED))
            if [url] == new[:1]:
                self.links.setCurrentItem(item)
        if not ports:
            item = QTreeWidgetItem(self.links, ["No serial port is plugged in"])
            item.setFlags(Qt.ItemFlag.NoItemFlags)
        self.links.setColumnWidth(0, min(self.links.sizeHintForColumn(0) + 24, 380))

    def _take_choice(self, item: QTreeWidgetItem | None) -> None:
        if item is None:
            return
        url = item.text(0)
        if url in self._recent:  # with its own key, or none
            self.url_edit.setText(url)
        else:
            self._use_url(url if url in _NETWORK else self._serial_url(url.partition(":")[2]))

    def _serial_url(self, device: str) -> str:
        scheme = "xbee" if self.api_box.isChecked() else "serial"
        return f"{scheme}:{device}:{self.baud_box.currentText() or _BAUDS[0]}"

    def _use_url(self, url: str) -> None:
        self.url_edit.setText(with_key(url, self.key_box.currentData()))

    def _use_serial_settings(self) -> None:
        url = self.url_edit.text().strip()
        with contextlib.suppress(MavdeckError):
            device, _ = device_and_baud(split_url(url)[1])
            options = url.removeprefix(without_options(url))
            self.url_edit.setText(self._serial_url(device) + options)

    def _use_key(self, name: str | None) -> None:
        self.url_edit.setText(with_key(self.url_edit.text(), name))

    def _show_url(self) -> None:
        """The URL alone decides; the boxes only show and edit it."""
        self.problem.clear()
        with contextlib.suppress(MavdeckError):
            scheme, address = split_url(self.url_edit.text())
            self.api_box.setChecked(scheme == "xbee")
            for control in (self.api_box, self.radio_button, self.baud_box):
                control.setEnabled(scheme in ("serial", "xbee"))
            used = link_options(self.url_edit.text()).key
            self.install_button.setEnabled(bool(used) and scheme == "serial")
            self.key_box.clear()
            for name in dict.fromkeys((None, *key_names(), used)):
                self.key_box.addItem(name or "Off", name)
            self.key_box.setCurrentIndex(self.key_box.findData(used) if used else 0)
            baud = str(device_and_baud(address)[1]) if self.baud_box.isEnabled() else _BAUDS[0]
            self.baud_box.clear()
            self.baud_box.addItems(list(dict.fromkeys((*_BAUDS, baud))))
            self.baud_box.setCurrentText(baud)

    def _ask_install(self) -> None:
        name, url, title = self.key_box.currentData(), self.url_edit.text(), "Installing the key"

        def done(system: int) -> None:
            inform(self, title, f"System {system} now signs with '{name}'.")

        def install() -> None:
            JobDialog(self, title, lambda *_: install_key(name, url), done)

        text = "The key travels in the clear. Go on only if this port is the autopilot's USB cable."
        confirm(self, text, "Install", install)

    def _ask_radio(self) -> None:
        show_dialog(RadioDialog(self, self.url_edit.text(), self._use_url))
