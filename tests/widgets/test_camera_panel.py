import numpy as np

from gcs.logs import load
from gcs.logs.playback import Playback
from gcs.telemetry.slam_map import SlamMap
from gcs.telemetry.state import Quantity, history
from gcs.views.truth import true_position
from onboard.cli import main
from widgets.panels.camera import CameraPanel


def test_a_flight_shows_its_picture_ellipses_and_state(window, wait, tmp_path):
    dark = "sensors.camera.dark_s=[[6, 99]]"
    main(["sim", "lab", "--fast", "--duration", "8", "--out", str(tmp_path), "--set", dark])
    playback = Playback(load(tmp_path / "flight.tlog"))
    window.context.set_session(playback)
    playback.pause()
    playback.seek(5.9)
    panel = wait(lambda: window.findChild(CameraPanel))
    wait(lambda: panel.state.text().startswith("Tracking") and panel.view.overlays)
    assert not panel.view.photo.isNull() and "cm" in panel.state.text()
    assert (panel.view.overlays[0].features[:, 2] > 0).all()
    assert not panel.view.grab().isNull()

    for name, start in (("map.ply", "ply\n"), ("path.tum", "0.")):
        panel.export_to(tmp_path / name)
        wait((tmp_path / name).exists)
        assert (tmp_path / name).read_text().startswith(start)

    playback.seek(7.9)
    wait(lambda: panel.state.text().startswith("Lost"))
    playback.seek(0.0)
    wait(lambda: panel.view.notice and not panel.view.overlays)


def test_a_data_set_is_watched_beside_its_ground_truth(window, wait, shared_data):
    window.sources.replay(shared_data("sensors/euroc/MH_01_easy_5s-35s"), "ekf-slam")
    wait(window.vehicle_box.isEnabled)
    assert not window.commands.isEnabled()
    flight = wait(lambda: window.context.flight, 300)
    slam_map = SlamMap(flight)
    wait(lambda: slam_map.update(np.inf) and len(slam_map.landmarks()[0]) > 30, 200)
    wait(lambda: len(true_position(flight).t) > 20)
    true, estimate = true_position(flight), history(flight, Quantity.POSITION)
    assert np.linalg.norm(estimate.values - true.values[20], axis=1).min() < 0.03
    panel = wait(lambda: window.findChild(CameraPanel))
    wait(lambda: not panel.view.photo.isNull())
