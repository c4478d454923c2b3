from PySide6.QtWidgets import QAbstractButton, QTableView

from gcs.parameters.backups import last_backup
from onboard.protocol.links import open_link
from tests.support.bench import Served
from tests.support.factory_autopilots import FactoryCopter


def agree(question):
    question.findChild(QAbstractButton, "confirm").click()


def test_the_advice_is_shown_applied_and_undone_and_a_motor_is_tested(window, wait):
    autopilot = FactoryCopter(bytes_per_s=1e6)
    window.sources.connect_to("udpin:127.0.0.1:0")
    assert not window.docks.by_name["readiness"].is_in_front
    with Served(open_link(window.context.session.url.replace("udpin", "udpout")), autopilot):
        wait(lambda: window.context.flight)
        panel = window.docks.reveal("readiness")
        wait(lambda: panel.settings.rows and "no position" in panel.findings.text())
        assert panel.verdict.text() == "Not ready to fly"
        panel.buttons["Apply…"].click()
        shown = panel.question.findChild(QTableView).model().rows
        assert ("RTL_ALT", "1500 cm", "100 cm") in [row[:3] for row in shown]
        assert autopilot.parameters["RTL_ALT"] == 1500
        agree(panel.question)
        wait(lambda: panel.verdict.text() == "Ready to fly")

        panel.buttons["Motor test…"].click()
        dialog = panel.question
        assert not dialog.motors[0].isEnabled()
        dialog.propellers_off.click()
        dialog.motors[0].click()
        wait(lambda: autopilot.test)
        dialog.close()
        wait(lambda: "it was stopped" in panel.outcome.text() and not autopilot.test)

        wait(panel.buttons["Restore…"].isEnabled)
        panel.ask_restore(last_backup(window.context.flight))
        agree(panel.question)
        wait(lambda: autopilot.parameters["RTL_ALT"] == 1500)
