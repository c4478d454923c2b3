"""Goals, waypoints, the fence and the keyboard, with real clicks and keys, against the agent."""

from dataclasses import replace

import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QApplication, QMessageBox

from gcs.live.manual import ManualControlClient
from gcs.telemetry.state import status
from gcs.views.navigation import navigation_at, scan_at
from onboard.common.ros_map import OCCUPIED, read_ros_map
from onboard.control.commander import Mode
from onboard.protocol.links import open_link
from tests.support.bench import Served, SimulatedAgent

LEFT, Key = Qt.MouseButton.LeftButton, Qt.Key


@pytest.fixture
def simulation(window, wait):
    """Hovering in the office, with the window connected."""
    simulated, link = SimulatedAgent("lidar-nav"), open_link("tcpin:127.0.0.1:0")
    simulation = simulated.simulation
    simulation.agent.parameters.set("FS_LINK_HOLD", 60)  # a loaded machine's heartbeat is late
    simulation.agent.plan.start(simulation.scenario.plan[:1])
    while simulation.agent.plan.is_running:
        simulated.step(simulation.t_s + 0.1)
    head_start_s, step = simulation.t_s, simulated.step
    simulated.step = lambda now_s, received: step(now_s + head_start_s, received)
    with Served(link, simulated):
        window.sources.connect_to(link.url.replace("tcpin:", "tcp:"))
        wait(lambda: window.context.vehicle and window.context.vehicle.commands.armed)
        yield simulation
        window.context.set_session(None)


def test_a_goal_then_a_mission_and_a_fence_drawn_on_the_map(
    window, qtbot, wait, simulation, tmp_path
):
    context, chart = window.context, window.docks.reveal("map")
    view, panel, flight = chart.view, window.docks.reveal("mission"), window.context.flight
    qtbot.mouseClick(chart.top_button, LEFT)
    view.is_fitting = False
    view.look_through(replace(view.camera, centre_m=(4.0, 3.0, 0.0), size_m=8.0))

    def pixel(north_m, east_m):
        return QPointF(*view.camera.project((north_m, east_m, 0.0))).toPoint()

    def drag(start, end):
        qtbot.mousePress(view, LEFT, pos=pixel(*start))
        qtbot.mouseMove(view, pixel(*end))
        qtbot.mouseRelease(view, LEFT, pos=pixel(*end))

    wait(lambda: scan_at(flight, context.now_s) is not None)
    qtbot.mouseClick(chart.tool_buttons["Go to"], LEFT)
    qtbot.mouseClick(view, LEFT, pos=pixel(6.0, 2.5))
    wait(lambda: (shown := navigation_at(flight, context.now_s)) and len(shown.route_m) > 2)
    assert simulation.agent.commander.goal.position_world_m[:2] == pytest.approx(
        (6.0, 2.5), abs=0.06
    )
    wait(lambda: any("safety" in text for _, text, _ in view.plates))

    qtbot.mouseClick(chart.tool_buttons["Waypoints"], LEFT)
    for place in ((3.0, 5.0), (2.0, 2.0)):
        qtbot.mouseClick(view, LEFT, pos=pixel(*place))
    drag((2.0, 2.0), (1.5, 3.0))
    qtbot.mouseClick(chart.tool_buttons["Fence"], LEFT)
    drag((0.5, 1.0), (6.5, 7.0))
    wait(lambda: panel.model.rowCount() == 3)
    panel.model.setData(panel.model.index(0, 3), "9")
    wait(lambda: context.vehicle.parameters.complete)
    assert "above NAV_MAX_HEIGHT" in panel.model.data(panel.model.index(0, 6), 0)
    qtbot.mouseClick(panel.buttons["Undo"], LEFT)
    qtbot.mouseClick(panel.buttons["Upload"], LEFT)
    wait(lambda: panel.note.text().startswith("On the vehicle"))
    assert simulation.services.missions.items[1].place(None) == pytest.approx(
        (1.5, 3, 1.2), abs=0.06
    )
    wait(lambda: flight.firmware.fence(flight.parameters) == context.draft.mission.fence)
    assert flight.firmware.fence(flight.parameters) == pytest.approx(
        (0.5, 6.5, 1, 7, 2.5), abs=0.06
    )
    qtbot.mouseClick(panel.buttons["Start"], LEFT)
    wait(lambda: "active, item 1 of 2" in panel.note.text())
    assert status(flight, context.now_s).mode == "MISSION"

    panel.export_grid(tmp_path / "office.yaml")
    assert (read_ros_map(tmp_path / "office.yaml").cells == OCCUPIED).sum() > 10


def test_keys_fly_only_from_the_pad_and_losing_focus_lets_go(window, qtbot, wait, simulation):
    commander, field = simulation.agent.commander, window.commands.height_edit
    panel = window.docks.reveal("manual")
    window.activateWindow()
    wait(window.isActiveWindow)
    field.setFocus()
    qtbot.keyPress(field, Key.Key_Space)
    qtbot.wait(300)
    qtbot.keyRelease(field, Key.Key_Space)
    assert commander.piloted_s < 0

    def is_flying():
        """A loaded machine can stall the window, which lets go: press again, as a pilot would."""
        if window.context.vehicle.service(ManualControlClient).problem:
            qtbot.keyRelease(panel.pad, Key.Key_Space)
        qtbot.keyPress(panel.pad, Key.Key_Space)
        return commander.is_piloted

    qtbot.mouseClick(panel.pad, LEFT)
    wait(panel.pad.hasFocus)
    qtbot.keyPress(panel.pad, Key.Key_Up)
    wait(lambda: is_flying() and commander.reference.velocity_world_mps[0] > 0.1)
    field.setFocus()
    wait(lambda: commander.mode is Mode.HOLD)
    assert panel.pad.keyboard is None

    qtbot.mouseClick(panel.pad, LEFT)
    wait(is_flying)
    both = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier
    qtbot.keyClick(panel.pad, Key.Key_L, both)
    wait(lambda: commander.mode is Mode.LAND)
    qtbot.wait(300)
    assert commander.mode is not Mode.MANUAL


def test_the_sticks_do_not_work_from_behind_a_tab(window, qtbot, wait, fleet):
    vehicle, panel = window.context.vehicle, window.docks.reveal("manual")
    control = vehicle.service(ManualControlClient)
    control.move = (moves := []).append
    wait(window.isActiveWindow)
    qtbot.mouseClick(panel.pad, LEFT)
    qtbot.keyPress(wait(QApplication.focusWidget), Key.Key_Space)
    assert moves[-1] is not None
    window.docks.reveal("inspector")
    wait(lambda: not window.docks.by_name["manual"].is_in_front)
    assert moves[-1] is None and not panel.pad.hasFocus()


def test_a_question_about_a_mission_goes_with_its_vehicle(window, wait, fleet):
    panel = window.docks.reveal("mission")
    panel.refresh()
    panel.buttons["Start"].click()
    question = window.findChild(QMessageBox)
    window.vehicle_box.select_next()
    assert not question.isVisible()
