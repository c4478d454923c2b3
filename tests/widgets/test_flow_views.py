import numpy as np

from gcs.logs import load
from gcs.logs.playback import Playback
from gcs.telemetry.tunnel_frames import tunnel_frames
from gcs.views.flow import recent_depth
from onboard.cli import main
from onboard.protocol.payloads import overlay


def test_a_corridor_flight_replays_in_the_panels(window, wait, tmp_path):
    main(["sim", "corridor", "--fast", "--duration", "7.5", "--out", str(tmp_path)])
    playback = Playback(load(tmp_path / "flight.tlog"))
    window.context.set_session(playback)
    playback.pause()
    playback.seek(7.0)
    flight = wait(lambda: window.context.flight)
    panel = window.docks.reveal("flow")
    wait(lambda: panel.rose.status and panel.condition.text() and window.context.now_s == 7.0)
    wait(lambda: (panel.rose.rose.tails * panel.rose.rose.arrows).sum() > 0)  # it streams outward

    velocity = window.docks.reveal("flow_velocity")
    wait(lambda: len(velocity.legend.entries) == 3)
    assert float(velocity.legend.entries[1].value.split()[0]) < 0.2
    assert not velocity.plots[0].band.path().isEmpty()
    assert not velocity.plots[0].spans.path().isEmpty()  # no parallax on the ground

    points_m, _ = recent_depth(flight, 7.0)
    level_m = points_m[(np.abs(points_m[:, 2] + 1.1) < 0.6) & (points_m[:, 0] < 4.5), 1]
    assert np.median(np.abs(np.abs(level_m - 1.9) - 1.0)) < 0.1  # on the walls
    frame = tunnel_frames(flight.store, overlay.PAYLOAD_TYPE + 1)[-1]
    marks = overlay.decode(frame.version, frame.data)
    assert len(marks.boxes) == 2 and len(marks.arrows) > 15

    panel = window.docks.reveal("flow")
    playback.seek(0.0)
    wait(lambda: panel.rose.status is None and not panel.condition.text())
