"""The operator's commands to the selected vehicle."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QDialog, QLineEdit, QMenu, QToolButton, QWidget

from gcs.health import Tone
from gcs.live import Request, Vehicle
from gcs.telemetry.state import status
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from widgets import theme
from widgets.context import Context
from widgets.controls import button, label, row, tooltip
from widgets.dialogs import confirm
from widgets.hold_button import HoldButton

LAND_KEYS, STOP_KEYS = "Ctrl+Shift+L", "Ctrl+Shift+Backspace"


class CommandBar(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._question: QDialog | None = None
        self.arm_button = button("Arm…", self._arm, "Start the motors, after a confirmation")
        self.disarm_button = button("Disarm", self._disarm, "On the ground only")
        self.takeoff_button = button("Take off", self._take_off, "Climb to the height beside it")
        self.height_edit = QLineEdit("1.0")
        self.height_edit.setFixedWidth(42)
        self.height_edit.setToolTip("Take-off height")
        self.hold_button = button("Hold", self._hold, "Stop and hover")
        self.mode_button = button("Mode ▾", lambda: None)
        self.mode_button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self._modes = QMenu(self)
        self._modes.aboutToShow.connect(self._list_modes)
        self.mode_button.setMenu(self._modes)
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
        self.commands = [
            self._action("Arm…", "Ctrl+Shift+A", self._arm),
            self._action("Take off", "Ctrl+Shift+T", self._take_off),
            self._action("Hold", "Ctrl+Shift+H", self._hold),
            self._action("Land", LAND_KEYS, self._land),
            self._action("Stop motors", STOP_KEYS, self._stop),
        ]
        context.flight_changed.connect(self._withdraw_question)

    def refresh(self) -> None:
        """Land, Hold and Stop stay enabled whatever the telemetry says: it may be old."""
        vehicle = self._context.vehicle
        armed = vehicle is not None and bool(status(vehicle.flight, self._context.now_s).armed)
        self.setEnabled(vehicle is not None)
        self.arm_button.setEnabled(not armed)
        self.disarm_button.setEnabled(armed)
        self.takeoff_button.setEnabled(armed)
        for action in self.commands:
            action.setEnabled(vehicle is not None)

    def _action(self, text: str, keys: str, act: Callable[[], None]) -> QAction:
        action = QAction(text, self)
        action.setShortcut(QKeySequence(keys))
        action.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        action.setAutoRepeat(False)
        action.triggered.connect(lambda: act())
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
        """A question is about one vehicle at one moment."""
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
        except MavdeckError as error:
            self._context.announce(f"Take-off height: {error}")
        else:
            self._send(lambda vehicle: vehicle.takeoff(height_m))

    def _hold(self) -> None:
        self._send(Vehicle.hold)

    def _land(self) -> None:
        self._send(Vehicle.land)

    def _stop(self) -> None:
        self._send(Vehicle.emergency_stop)

    def _list_modes(self) -> None:
        self._modes.clear()
        if vehicle := self._context.vehicle:
            for name in vehicle.modes():
                self._modes.addAction(
                    name, partial(self._send, partial(Vehicle.set_mode, name=name))
                )
