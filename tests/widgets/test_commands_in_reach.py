"""Land and the emergency stop work whatever else has broken or has the keyboard."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QCursor
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from onboard.protocol.dialect import mav

CHORD = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier


def broken(*_):
    raise RuntimeError("broken")


def test_with_every_view_broken(window, qtbot, wait, fleet, monkeypatch):
    context, docks = window.context, window.docks.by_name
    with monkeypatch.context() as patch:
        for dock in docks.values():
            for method in ("refresh", "reset", "has_content"):
                patch.setattr(dock.kind, method, broken)
        for bar in (window.status_strip, window.playback_bar, window.vehicle_box):
            patch.setattr(bar, "refresh", broken)
        patch.setattr("widgets.window.command_bar.status", broken)
        window.commands.setEnabled(False)
        context.select(context.flights[1])
        vehicle = fleet[context.flight.system - 1]
        wait(lambda: window.commands.isEnabled() and "FAULT" in docks["map"].title_label.text())
        qtbot.mousePress(window.commands.land_button, Qt.MouseButton.LeftButton)
        wait(lambda: vehicle.commands(mav.MAV_CMD_NAV_LAND))
        wait(window.isActiveWindow)
        qtbot.keyClick(window, Qt.Key.Key_Backspace, CHORD)
        wait(lambda: vehicle.commands(mav.MAV_CMD_COMPONENT_ARM_DISARM))
    wait(lambda: docks["map"].title_label.text() == "Map")
    assert [note.text for note in context.notes].count("Fault in Map: RuntimeError('broken')") == 1
    context.faults.clear()


def test_from_a_text_field_an_open_list_and_a_menu(window, wait, fleet, monkeypatch):
    orders, field = [], window.commands.height_edit
    for name in ("land", "emergency_stop"):
        monkeypatch.setattr(f"gcs.live.Vehicle.{name}", lambda _, name=name: orders.append(name))
    wait(window.isActiveWindow)
    for take_keyboard in (
        field.setFocus,
        window.vehicle_box.showPopup,
        lambda: window.file_menu.popup(QCursor.pos()),
    ):
        for key in (Qt.Key.Key_L, Qt.Key.Key_Backspace):
            take_keyboard()
            QTest.keyClick(window.windowHandle(), key, CHORD)
            if popup := QApplication.activePopupWidget():
                popup.close()
    assert orders == ["land", "emergency_stop"] * 3


def test_land_every_vehicle(window, qtbot, wait, fleet):
    wait(window.isActiveWindow)
    qtbot.keyClick(window, Qt.Key.Key_L, CHORD | Qt.KeyboardModifier.AltModifier)
    wait(lambda: all(vehicle.commands(mav.MAV_CMD_NAV_LAND) for vehicle in fleet))
