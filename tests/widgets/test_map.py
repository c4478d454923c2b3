"""The map's camera, and what is drawn through it."""

from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QColor

from gcs.telemetry.state import Quantity, latest
from gcs.telemetry.store import Table
from gcs.views.map_camera import MapCamera
from gcs.views.workspace import load_workspace, workspace_path
from onboard.protocol.links import open_link
from tests.support.autopilots import ArduCopter
from tests.support.bench import Served
from widgets.kit import theme
from widgets.kit.limits_dialog import LimitsDialog
from widgets.panels.map import NO_OPENGL

LEFT = Qt.MouseButton.LeftButton
CAMERAS = [
    MapCamera((3.0, 2.0, -1.0), 9.0, heading_rad, dip_rad, is_top, (700, 300))
    for heading_rad, dip_rad, is_top in ((-1.1, 0.6, False), (2.5, 1.4, False), (1.0, 0.6, True))
]


@pytest.mark.parametrize("camera", CAMERAS)
def test_a_pixel_leads_back_to_its_place_and_opengl_agrees(camera):
    point_m = (6.0, 1.0, -1.5)
    pixel = camera.project(point_m)
    assert camera.place_at(pixel, -1.5) == pytest.approx(point_m[:2])
    x, y, z, w = camera.clip_from_world() @ (*point_m, 1.0)
    assert (350 * (1 + x / w), 150 * (1 - y / w)) == pytest.approx(pixel)
    assert abs(z) < w
    about = (500.0, 200.0)
    assert camera.zoomed(0.7, about).place_at(about) == pytest.approx(camera.place_at(about))


def test_from_the_top_north_is_up_and_east_right():
    camera = MapCamera(size_m=10.0, is_top=True, pixels=(100, 100))
    assert camera.project([(1, 0, 0), (0, 2, -5)]) == pytest.approx(np.array([(50, 40), (70, 50)]))


def test_the_sky_is_no_place_to_go():
    assert MapCamera(dip_rad=0.05, centre_m=(0, 0, -1), pixels=(99, 99)).place_at((50, 0)) is None


@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize("size_m", [(10, 8, 3), (30, 2, 2), (500, 900, 40)])
def test_fitting_fills_the_picture_and_ignores_wild_points(camera, size_m):
    points_m = np.random.default_rng(0).uniform(0, size_m, (50, 3))
    fitted = camera.fitted(np.vstack([points_m, (1e30, 0, 0), (np.nan, 0, 0)]))
    shares = fitted.project(points_m) / camera.pixels
    assert shares.min() > 0 and shares.max() < 1 and np.ptp(shares, axis=0).max() > 0.8
    assert fitted.fitted(points_m) is fitted


@pytest.mark.parametrize("is_top", [False, True])
def test_the_vehicles_amber_front_is_drawn_where_it_is(window, wait, replay, is_top):
    replay().seek(8.0)
    context, view = window.context, window.docks.reveal("map").view
    view.look_through(replace(view.camera, is_top=is_top))

    def is_drawn():
        place_m = latest(context.flight, Quantity.POSITION, 8.0).values
        x, y = np.rint(view.camera.project(place_m)).astype(int)
        picture = view.canvas.native.grabFramebuffer().copy(x - 25, y - 25, 50, 50)
        blue_green_red = np.frombuffer(picture.bits(), np.uint8).reshape(-1, 4)[:, :3]
        amber = QColor(theme.WARNING).getRgb()[2::-1]
        return (np.abs(blue_green_red - amber).max(axis=1) < 30).sum() > 10

    wait(is_drawn)
    dock = window.docks.by_name["map"]
    assert not dock.features() & dock.DockWidgetFeature.DockWidgetFloatable


@pytest.mark.parametrize("value", [3e38, -1e9, np.inf, np.nan])
def test_wild_telemetry_breaks_no_view(window, replay, value):
    playback, context = replay(), window.context
    for table in context.flight.store.tables():
        t, data = table.all_rows()
        data = data.copy()
        for name in data.dtype.names:
            if data[name].dtype.kind == "f":
                data[name][t > 5] = value
        context.flight.store.add(Table(table.name, t, data, table.units))
    playback.seek(8.0)
    context.advance()
    chart, instruments = (window.docks.reveal(name) for name in ("map", "instruments"))
    for chart.view.is_following in (False, True):
        chart.view.refresh()
        assert np.isfinite(chart.view.camera.clip_from_world()).all()
    instruments.refresh()
    assert not instruments.grab().isNull() and not context.faults


def test_a_mission_is_drawn_without_a_vehicle(window, qtbot, wait):
    chart = window.docks.reveal("map")
    view = chart.view
    wait(lambda: chart.tool_buttons["Go to"].isHidden())
    qtbot.mouseClick(chart.tool_buttons["Waypoints"], LEFT)
    wait(lambda: window.docks.by_name["mission"].is_in_front)
    qtbot.mouseClick(view, LEFT, pos=view.rect().center())
    wait(lambda: "1" in [text for _, text, _ in view.plates])
    head = QPointF(*view.camera.project(window.context.draft.points_m()[0])).toPoint()
    qtbot.mousePress(view, LEFT, pos=head)
    qtbot.mouseMove(view, head + QPoint(60, 0))
    qtbot.mouseRelease(view, LEFT, pos=head + QPoint(60, 0))
    (point_m,) = window.context.draft.points_m().values()
    assert view.camera.project(point_m) == pytest.approx((head.x() + 60, head.y()), abs=1)
    assert point_m[2] == -1.2


def test_every_vehicle_of_a_fleet_is_on_the_map(window, wait, fleet):
    view = window.docks.reveal("map").view
    wait(lambda: {"#1", "#2"} <= {text for _, text, _ in view.plates})


def test_without_opengl_it_says_so_and_the_rest_works(open_window, wait, recording, monkeypatch):
    monkeypatch.setattr("widgets.panels.map.opengl_renderer", lambda: None)
    window = open_window()
    window.sources.open_log(recording)
    wait(lambda: window.docks.reveal("plots").strips)
    assert window.docks.reveal("map").layout().itemAt(0).widget().text() == NO_OPENGL


def test_go_to_takes_its_height_heading_and_limits_from_the_window(window, qtbot, wait):
    copter, link = ArduCopter(), open_link("tcpin::0")
    copter.armed = copter.flying = True
    copter.mode, copter.position, copter.target = copter.GUIDED, [0.0, 0.0, -1.0], [0.0, 0.0, 0.0]
    with Served(link, copter):
        window.sources.connect_to(link.url.replace("tcpin:", "tcp:"))
        vehicle, chart = wait(lambda: window.context.vehicle), window.docks.reveal("map")
        dialog = LimitsDialog(window, window.context)
        dialog.fields["speed_mps"].setText("40")
        dialog.accept()
        assert "speed must be" in dialog.note.text()
        dialog.fields["speed_mps"].setText("0,3")
        dialog.accept()
        qtbot.mouseClick(chart.tool_buttons["Go to"], LEFT)
        tool = chart.view.tool
        assert tool.height_edit.isVisible()

        def click():
            qtbot.mouseClick(chart.view, LEFT, pos=chart.view.rect().center())
            wait(lambda: not vehicle.commands.last_steering.pending)
            goal_m, yaw_rad, speed_mps = copter.goals[-1]
            return goal_m[2], yaw_rad, speed_mps

        assert click() == pytest.approx((-1.0, None, 0.3))  # whatever target it last reported
        tool.height_edit.setText("1,5")
        tool.heading_edit.setText("270")
        assert click() == pytest.approx((-1.5, -np.pi / 2, 0.3))
        window.context.set_session(None)
    window.quit_now()
    assert load_workspace(workspace_path()).limits.speed_mps == 0.3
