"""The window with vehicles that have no GPS, and with streams that are very fast or very slow."""

from PySide6.QtCore import QLocale, Qt
from PySide6.QtWidgets import QInputDialog

from gcs.live.origin import OriginService
from onboard.protocol.framing import Encoder
from onboard.protocol.links import open_link
from tests.live.test_connection import serve
from tests.support.autopilots import Px4, float32
from tests.support.bench import SimulatedAgent
from tests.support.known_loops import Loop, mav, write_tlog


def test_the_origin_is_set_from_the_window(window, wait):
    with serve(agent := SimulatedAgent()) as served:
        window.sources.connect_to(served.url)
        vehicle = wait(lambda: window.context.vehicle)
        button = window.docks.reveal("mission").buttons["Set origin…"]
        wait(button.isEnabled)
        button.click()
        dialog = window.findChild(QInputDialog)
        dialog.setTextValue("60.5, 10.25")
        dialog.accept()
        assert wait(lambda: vehicle.service(OriginService).origin)[:2] == (60.5, 10.25)
        assert agent.simulation.services.missions.origin[:2] == (60.5, 10.25)
        window.sources.close()


def test_drawing_does_not_follow_each_sample(window, wait, monkeypatch):
    window.sources.connect_to("udpin:127.0.0.1:0")
    link, encoder = open_link(window.context.session.url.replace("udpin", "udpout")), Encoder(1, 1)
    link.write(encoder.encode("HEARTBEAT", type=2) + encoder.encode("ATTITUDE"))
    table = wait(lambda: window.context.flight and window.context.flight.store.table("ATTITUDE"))
    panel, seen = window.docks.reveal("instruments"), []
    monkeypatch.setattr(panel, "refresh", lambda: seen.append(table.count))
    link.write(b"".join(encoder.encode("ATTITUDE", time_boot_ms=n) for n in range(2000)))
    wait(lambda: 2001 in seen)
    link.close()
    assert len(set(seen)) < 200


def test_a_loop_at_10_hz_is_still_drawn_and_its_rate_shown(window, wait, tmp_path):
    loops = [Loop(8, 0.9)]
    log = write_tlog(tmp_path / "a.tlog", mav.MAV_AUTOPILOT_PX4, loops, seconds=12, rate_hz=10)
    window.sources.open_log(log)
    wait(lambda: window.context.flight and window.context.playback).seek(10)
    window.show_layout("Tune")
    tracking = window.docks.reveal("gains").tracking
    wait(lambda: tracking.rate.text().startswith("10 Hz"))
    assert not tracking.placeholder.text()


def test_gains_and_their_history_under_a_german_locale_and_across_axes(window, qtbot, wait):
    px4 = Px4({"MC_ROLLRATE_P": 0.25, "MC_PITCHRATE_P": 0.25, "MC_YAWRATE_P": 0.2})
    usual = QLocale()
    QLocale.setDefault(QLocale("de_DE"))
    try:
        with serve(px4) as served:
            window.sources.connect_to(served.url)
            wait(lambda: window.context.vehicle and window.context.vehicle.parameters.complete)
            window.show_layout("Tune")
            gains = window.docks.reveal("gains")
            entry = wait(lambda: gains.rows.get("P")).entry
            entry.selectAll()
            qtbot.keyClicks(entry, "0.31")
            qtbot.keyClick(entry, Qt.Key.Key_Return)
            wait(lambda: px4.parameters["MC_PITCHRATE_P"] == float32(0.31))
            history = window.docks.reveal("tuning_history")
            wait(lambda: len(history.model.rows) == 2)
            gains.choose("yaw")
            wait(lambda: gains.rows["P"].entry.text() == "0.2")
            history.refresh()
            assert len(history.model.rows) == 2
            window.sources.close()
    finally:
        QLocale.setDefault(usual)
