"""Flying by keyboard or gamepad. Whatever takes the panel out of the pilot's sight lets go."""

from PySide6.QtCore import Qt

from gcs.live.gamepad import Gamepad
from gcs.live.manual import ManualControlClient, Sticks
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import button, column, label, row
from widgets.kit.limits_dialog import LimitsDialog
from widgets.kit.panel import Panel, Slot
from widgets.panels.stick_pad import StickPad


class ManualPanel(Panel):
    title = "Manual"
    slots = {"Fly": Slot.LEFT_BOTTOM}
    refresh_hz = 30

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.pad = StickPad()
        self.pad.keys_changed.connect(self.refresh)
        self.status = label(wrap=True)
        self.status.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.gamepad_button = button("Gamepad", self._switch_gamepad, "Use a gamepad too", True)
        self.gamepad: Gamepad | None = None
        self._control: ManualControlClient | None = None
        self._awaits_release = False
        self.title_bar.addWidget(self.gamepad_button)
        self.limits_button = button("", lambda: LimitsDialog(self.window(), context), "Full stick")
        self.title_bar.addWidget(self.limits_button)
        self.title_bar.addStretch(1)
        column(self, self.pad, row(self.status), stretch=self.pad)

    def reset(self) -> None:
        self._let_go()
        self._control = None

    def leave_sight(self) -> None:
        self._let_go()

    def refresh(self) -> None:
        from_gamepad = self.gamepad.read() if self.gamepad else None
        sticks = self.pad.keyboard or from_gamepad
        is_in_sight = self.isActiveWindow() and self.isVisible()
        self._awaits_release = sticks is not None and (self._awaits_release or not is_in_sight)
        if self._awaits_release:
            sticks = None
        vehicle = self.context.vehicle
        self._control = control = vehicle.service(ManualControlClient) if vehicle else None
        if control:
            control.move(sticks)
        self.limits_button.setVisible(not (vehicle and vehicle.flight.firmware.takes_sticks))
        self.limits_button.setText(f"{self.context.limits.speed_mps:g} m/s…")
        text, colour = self._describe(control, sticks)
        self.pad.show_sticks(sticks or Sticks(), colour if sticks else theme.STALE)
        self.status.show_text(text, colour)

    def _let_go(self) -> None:
        """A button that is still held must not take up another vehicle, or this one again."""
        self._awaits_release = self.pad.keyboard is not None or self.gamepad is not None
        if self._control:
            self._control.move(None)

    def _switch_gamepad(self) -> None:
        self.gamepad = Gamepad() if self.gamepad_button.isChecked() else None

    def _describe(
        self, control: ManualControlClient | None, sticks: Sticks | None
    ) -> tuple[str, str]:
        if control is None:
            return "No vehicle takes commands", theme.MUTED
        if control.problem:
            return f"Let go: {control.problem}", theme.WARNING
        if sticks and control.has_control:
            return "You are flying. Obstacles are not avoided", theme.GOOD
        if sticks:
            return "Waiting for the vehicle", theme.WARNING
        if self.gamepad and self.gamepad.name:
            return f"{self.gamepad.name}: hold the left shoulder button to fly", theme.MUTED
        keys = "Hold Space to fly" if self.pad.hasFocus() else "Click here, then hold Space to fly"
        return keys + (". No gamepad found" if self.gamepad else ""), theme.MUTED
