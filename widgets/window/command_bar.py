"""The operator's commands to the selected vehicle."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QDialog, QLineEdit, QMenu, QSizePolicy, QWidget

from gcs.live import Connection, Request, Vehicle
from gcs.telemetry.state import status
from gcs.views.health import Tone
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import add_action, button, label, menu_button, row, tooltip
from widgets.kit.dialogs import confirm
from widgets.kit.hold_button import HoldButton
from widgets.kit.limits_dialog import LimitsDialog

LAND_KEYS, STOP_KEYS = "Ctrl+Shift+L", "Ctrl+Shift+Backspace"


class CommandBar(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._question: QDialog | None = None
        self._actions: list[QAction] = []
        self.arm_button = button("Arm…", self._arm, "Start the motors, after a confirmation")
        self.disarm_button = button("Disarm", self._disarm, "On the ground only")
        self.takeoff_button = button(
            "Take off", self._take_off, "Arm first. Climbs to the height beside it"
        )
        self.height_edit = QLineEdit("1.0")
        self.height_edit.setFixedWidth(42)
        self.height_edit.setToolTip("Take-off height")
        self.height_edit.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # or it would swallow hot keys
        self.height_edit.returnPressed.connect(self.height_edit.clearFocus)
        self.hold_button = button("Hold", self._hold, "Stop and hover")
        self._modes = QMenu(self)
        self._modes.aboutToShow.connect(self._list_modes)
        self.mode_button = menu_button("Mode", self._modes, "Change the flight mode")
        self.land_button = self._guarded("LAND", theme.WARNING, LAND_KEYS, self._land)
        self.stop_button = self._guarded("STOP MOTORS", theme.DANGER, STOP_KEYS, self._stop)

        layout = row(
            self.arm_button, self.disarm_button, self.takeoff_button, self.height_edit,
            label("m", muted=True), self.hold_button, self.mode_button, margin=0,
        )  # fmt: skip
        for guarded in (self.land_button, self.stop_button):
            layout.addSpacing(14)
            layout.addWidget(guarded)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        self.menu = QMenu("V&ehicle")
        self._action("Arm…", "Ctrl+Shift+A", self._arm)
        self._action("Disarm", "Ctrl+Shift+D", self._disarm)
        self._action("Take off", "Ctrl+Shift+T", self._take_off)
        self._action("Hold", "Ctrl+Shift+H", self._hold)
        self.menu.addSeparator()
        self._action("Land", LAND_KEYS, self._land)
        self._land_all = self._action("Land every vehicle", "Ctrl+Alt+Shift+L", self._land_every)
        self.menu.addSeparator()
        self._action("Stop motors", STOP_KEYS, self._stop)
        self.menu.addSeparator()
        add_action(self.menu, "Flight limits…", lambda: LimitsDialog(self.window(), context))
        context.flight_changed.connect(self._withdraw_question)

    def refresh(self) -> None:
        """Land, Hold and Stop stay enabled whatever the telemetry says: it may be old."""
        vehicle = self._context.vehicle
        self.setEnabled(vehicle is not None)
        for action in self._actions:
            action.setEnabled(vehicle is not None)
        self._land_all.setVisible(len(self._context.flights) > 1)
        armed = vehicle is not None and bool(status(vehicle.flight, self._context.now_s).armed)
        self.arm_button.setEnabled(not armed)
        self.disarm_button.setEnabled(armed)
        self.takeoff_button.setEnabled(armed)

    def _action(self, text: str, keys: str, act: Callable[[], None]) -> QAction:
        action = add_action(self.menu, text, act, keys)
        action.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        action.setAutoRepeat(False)
        self._actions.append(action)
        return action

    def _guarded(self, text: str, colour: str, keys: str, act: Callable[[], None]) -> HoldButton:
        guarded = HoldButton(text, colour)
        hint = f"Hold the button for half a second, or press {keys}"
        guarded.setToolTip(tooltip(hint))
        guarded.held.connect(act)
        guarded.let_go_early.connect(lambda: self._context.announce(f"{text}: {hint}", Tone.PLAIN))
        return guarded

    def _send(self, order: Callable[[Vehicle], Request]) -> None:
        self._withdraw_question()
        if vehicle := self._context.vehicle:
            order(vehicle)

    def _withdraw_question(self) -> None:
        """A question is about one vehicle at one moment, and so is a list of modes."""
        self._modes.close()
        question, self._question = self._question, None
        if question is not None:
            question.close()

    def _arm(self) -> None:
        self._withdraw_question()
        if vehicle := self._context.vehicle:
            text = f"Arm {vehicle.flight.label}?\n\nIts propellers will turn. Stand clear."
            self._question = confirm(self.window(), text, "Arm", vehicle.arm)
            self._question.finished.connect(lambda: setattr(self, "_question", None))

    def _disarm(self) -> None:
        self._send(Vehicle.disarm)

    def _take_off(self) -> None:
        try:
            height_m = parse_number(self.height_edit.text())
            vehicle, ceiling_m = self._context.vehicle, self._context.limits.ceiling_m
            if vehicle and not vehicle.flight.firmware.keeps_limits and height_m > ceiling_m:
                raise MavdeckError(f"the ceiling is {ceiling_m:g} m; see Vehicle, Flight limits")
        except MavdeckError as error:
            self._context.announce(f"Take-off height: {error}")
        else:
            self._send(lambda vehicle: vehicle.takeoff(height_m))

    def _hold(self) -> None:
        self._send(Vehicle.hold)

    def _land(self) -> None:
        self._send(Vehicle.land)

    def _land_every(self) -> None:
        self._withdraw_question()
        if isinstance(session := self._context.session, Connection):
            for vehicle in session.vehicles():
                vehicle.land()

    def _stop(self) -> None:
        self._send(Vehicle.emergency_stop)

    def _list_modes(self) -> None:
        self._modes.clear()
        if vehicle := self._context.vehicle:
            for name in vehicle.modes():
                order = partial(Vehicle.set_mode, name=name)
                action = add_action(self._modes, name, partial(self._send, order))
                action.setCheckable(True)
                action.setChecked(name == status(vehicle.flight, self._context.now_s).mode)
