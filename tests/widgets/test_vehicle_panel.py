from onboard.protocol.links import open_link
from tests.support.bench import Served
from tests.support.calibration import OnTheBench, board_views
from tests.support.flight_controllers import Aircraft, FlyingCopter


def test_a_stereo_pair_is_calibrated_from_the_panel(window, wait, tmp_path):
    aircraft = OnTheBench(tmp_path)
    window.sources.connect_to("udpin:127.0.0.1:0")
    with Served(open_link(window.context.session.url.replace("udpin", "udpout")), aircraft):
        wait(lambda: window.docks.by_name["vehicle"].kind.has_content(window.context.flight))
        panel = window.docks.reveal("vehicle")
        readiness, panel = panel.readiness, panel.calibration
        wait(lambda: panel.choice.currentText() == "eyes")
        assert readiness.text().startswith("Not ready")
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
    wait(lambda: "Nothing is heard" in readiness.text())


def test_the_agents_parameters_are_edited_behind_an_autopilot(window, wait, tmp_path):
    aircraft = Aircraft(tmp_path, FlyingCopter(FlyingCopter.SETTINGS))
    aircraft.controller.fly = lambda: plant.step(plant.truth.t_s + 0.005, [0] * 4)
    plant, dock = aircraft.airframe.plant, window.docks.by_name["agent_parameters"]
    assert dock.isHidden()
    window.sources.connect_to("udpin:127.0.0.1:0")
    with Served(open_link(window.context.session.url.replace("udpin", "udpout")), aircraft):
        wait(lambda: not dock.isHidden())
        model = window.docks.reveal("agent_parameters").model
        wait(lambda: "FC_MAX_SPEED" in model.rows)
        assert "GUID_TIMEOUT" not in model.rows
        model.setData(model.index(model.rows.index("FC_MAX_SPEED"), 1), "1,25")
        wait(lambda: aircraft.agent.parameters.values["FC_MAX_SPEED"] == 1.25)
    assert [action.shortcut().toString() for action in window.actions()].count("F9") == 1
