import pytest
from PySide6.QtCore import QPoint

from gcs.logs import load
from gcs.logs.playback import Playback
from onboard.cli import main
from widgets.panels.disparity import DisparityPanel


def test_a_log_replays_in_the_panel_and_the_map(window, qtbot, wait, tmp_path):
    changes = ["--set", "STEREO_IMAGE=2", "--set", "sensors.stereo.outages_s=[[12, 99]]"]
    main(["sim", "droplet", "--fast", "--duration", "20", "--out", str(tmp_path), *changes])
    playback = Playback(load(tmp_path / "flight.tlog"))
    window.context.set_session(playback)
    playback.pause()
    playback.seek(11.0)
    panel = wait(lambda: window.findChild(DisparityPanel))
    view = panel.view
    wait(lambda: view.depth_map and "timed" in panel.state.text())
    assert view.photo.size().toTuple() == (128, 96)
    assert "s old" in panel.timing.text()

    qtbot.mouseMove(view, QPoint(1, 1))
    qtbot.mouseMove(view, view.picture_rect().center().toPoint() + QPoint(2, 2))
    reading = wait(view.reading)
    expected_m = view.depth_map.range_at_m(0.505, 0.505)
    assert float(reading.removesuffix(" m")) == pytest.approx(expected_m, rel=0.2)

    playback.seek(19.0)
    wait(lambda: "No whole frame for" in view.notice)
    wait(lambda: not panel.state.text())
    playback.seek(0.0)
    wait(lambda: view.depth_map is None)
