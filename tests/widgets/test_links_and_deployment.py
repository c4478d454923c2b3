"""The connect dialog's radio and keys, forwarding, and deployment, by clicks."""

import sys
from contextlib import closing

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMessageBox, QPushButton

from gcs.deploy.target import recall
from onboard.protocol.keys import create_key, read_key
from onboard.protocol.links import open_link
from tests.live.test_signing import KeylessCopter
from tests.support.autopilots import ArduCopter
from tests.support.bench import Served
from tests.support.sshd import Sshd, end_deployed, use_stand_in_agent
from tests.support.xbees import Air, Plugged, XBee
from widgets.window.connect_dialog import ConnectDialog
from widgets.window.key_dialog import KeyDialog
from widgets.window.radio_dialog import RadioDialog

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs ptys and sshd")


@pytest.fixture
def click(qtbot, wait):
    def press(button):
        wait(button.isEnabled)
        qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    return press


def test_setting_up_a_radio_and_a_key_and_forwarding(window, qtbot, wait, click):
    radio = XBee(0, AP=2)
    with (
        Plugged(Air(radio, XBee(1, AP=0, rssi_dbm=-71))) as ports,
        Served(open_link(ports.devices[1]), ArduCopter()),
        closing(open_link("udpin::0")) as second,
    ):
        window.sources.ask_link()
        dialog = window.findChild(ConnectDialog)
        dialog.url_edit.setText(ports.devices[0])
        click(dialog.radio_button)
        settings = dialog.findChild(RadioDialog)
        wait(lambda: settings.model.rows)
        settings.model.setData(settings.model.index(settings.model.rows.index("PL"), 2), "2")
        click(settings.write_button)
        wait(lambda: radio.stored["PL"] == 2 and "Connect with" in settings.note.text())
        settings.reject()

        click(dialog.key_button)
        key = dialog.findChild(KeyDialog)
        qtbot.keyClicks(key.name_edit, "team\r")
        assert dialog.url_edit.text() == f"xbee:{ports.devices[0]}:57600?key=team"
        for scheme in ("serial", "xbee"):
            dialog.api_box.click()
            assert dialog.url_edit.text() == f"{scheme}:{ports.devices[0]}:57600?key=team"
        qtbot.keyClick(dialog.key_box, Qt.Key.Key_Up)
        assert dialog.url_edit.text() == f"xbee:{ports.devices[0]}:57600"
        dialog.accept()

        panel = window.docks.reveal("link")
        wait(lambda: "system 1: -71 dBm" in panel.report.text())
        panel.url_edit.setText(second.url.replace("udpin", "udpout"))
        click(panel.forward_button)
        wait(lambda: second.read(0.0))
        assert "may only watch" in panel.report.text()
        click(panel.stop_button)
        assert not window.context.session.forwards
        window.sources.close()


def test_the_baud_box_shows_and_edits_the_url_that_was_typed(window, qtbot):
    window.sources.ask_link()
    dialog = window.findChild(ConnectDialog)
    dialog.url_edit.setText("COM7,115200?rate=900")
    assert dialog.baud_box.currentText() == "115200"
    qtbot.keyClick(dialog.baud_box, Qt.Key.Key_Up)
    assert dialog.url_edit.text() == "serial:COM7:57600?rate=900"
    dialog.url_edit.setText("udpin::0")
    assert not dialog.baud_box.isEnabled()


def test_installing_a_key_asks_first(window, wait, click, monkeypatch):
    monkeypatch.setattr("gcs.live.key_transfer._LISTEN_S", 0.1)
    create_key("team")
    copter, cable = KeylessCopter(), Air(XBee(0, AP=0, DL=1), XBee(1, AP=0))
    window.sources.ask_link()
    dialog = window.findChild(ConnectDialog)
    dialog.url_edit.setText("udpin::0?key=team")
    assert not dialog.install_button.isEnabled()
    with Plugged(cable) as ports, Served(open_link(ports.devices[1]), copter):
        dialog.url_edit.setText(f"serial:{ports.devices[0]}:57600?key=team")
        click(dialog.install_button)
        question = wait(lambda: dialog.findChild(QMessageBox))
        assert "in the clear" in question.text() and not copter.heard
        click(question.findChild(QPushButton, "confirm"))
        wait(lambda: any("now signs" in box.text() for box in dialog.findChildren(QMessageBox)))
    assert copter.codec.signing.secret_key == read_key("team")


def test_deploying_from_the_panel(window, wait, click, tmp_path, monkeypatch, mavdeck_home):
    folder = tmp_path / "<b>drone"
    use_stand_in_agent(monkeypatch, tmp_path / "source", folder)
    (folder / "data" / "recordings" / "0001").mkdir(parents=True)
    (folder / "data" / "recordings" / "0001" / "000.mcap").write_bytes(b"flight")
    panel = window.docks.reveal("deployment")

    def says(text):
        return wait(lambda: text in panel.output.toPlainText())

    with closing(Sshd(tmp_path)) as sshd:
        target, form = sshd.target(folder, known_hosts=str(tmp_path / "new")), panel.form
        form.port.setValue(target.port)
        for name in ("address", "identity", "known_hosts", "folder"):
            getattr(form, name).setText(getattr(target, name))
        try:
            click(panel.buttons["Deploy"])
            question = wait(lambda: panel.findChild(QMessageBox))
            assert "SHA256:" in question.text()
            click(question.findChild(QPushButton, "confirm"))
            says("The agent is running")
            assert str(folder) in panel.output.toPlainText() and recall().target == target

            click(panel.buttons["Recordings…"])
            wait(panel.runs_menu.actions)[0].trigger()
            panel.runs_menu.close()
            says("Fetched to")
            assert (mavdeck_home / "recordings" / "0001" / "000.mcap").read_bytes() == b"flight"

            copter = ArduCopter()
            copter.armed = True
            window.sources.connect_to("udpin::0")
            with Served(open_link(window.context.session.url.replace("udpin", "udpout")), copter):
                wait(window.sources.armed_vehicles)
                click(panel.buttons["Stop agent"])
                says("is armed")
            window.sources.close()
            click(panel.buttons["Stop agent"])
            says("The agent is stopped")
        finally:
            end_deployed(folder)
