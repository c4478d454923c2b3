from onboard.protocol.links import open_link
from tests.support.bench import Served
from tests.support.calibration import OnTheBench, board_views


def test_a_stereo_pair_is_calibrated_from_the_panel(window, wait, tmp_path):
    aircraft = OnTheBench(tmp_path)
    window.sources.connect_to("udpin:127.0.0.1:0")
    with Served(open_link(window.context.session.url.replace("udpin", "udpout")), aircraft):
        wait(lambda: window.docks.by_name["vehicle"].kind.has_content(window.context.flight))
        panel = window.docks.reveal("vehicle")
        wait(lambda: panel.choice.currentText() == "eyes")
        assert panel.readiness.text().startswith("Not ready")
        panel.square.setText("25,0")
        panel.start_button.click()
        wait(panel.cancel_button.isVisible)
        assert not panel.save_button.isEnabled()
        aircraft.show(board_views(), each_s=0.1)
        wait(panel.save_button.isEnabled)
        assert "Reprojection error 0." in panel.result.text()
        panel.save_button.click()
        wait(panel.forget_button.isVisible)
    assert (tmp_path / "calibrations/eyes.yaml").exists()
