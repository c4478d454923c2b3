"""The motor test's dialog."""

from functools import partial

from PySide6.QtWidgets import QCheckBox, QDialog, QSpinBox, QWidget

from gcs.live import Request, RequestState, Vehicle
from gcs.live.ground_work import MAX_THROTTLE_PCT, SPIN_S, GroundWork
from widgets.kit import theme
from widgets.kit.controls import button, column, label, row
from widgets.kit.dialogs import window_title


class MotorTestDialog(QDialog):
    """It asks about the propellers each time it is opened. Closing it stops the motor."""

    def __init__(self, parent: QWidget, vehicle: Vehicle) -> None:
        super().__init__(parent)
        self._ground, flight = vehicle.service(GroundWork), vehicle.flight
        self._test: Request | None = None
        self.setWindowTitle(window_title(f"Motor test of {flight.label}"))
        self.propellers_off = QCheckBox("Yes, all propellers are off")
        self.propellers_off.toggled.connect(self.refresh)
        self.throttle = QSpinBox(minimum=1, maximum=int(MAX_THROTTLE_PCT), value=10, suffix=" %")
        count = flight.firmware.motor_count(flight.parameters)
        self.motors = [button(f" {n} ", partial(self._turn, n)) for n in range(1, count + 1)]
        self.stop_button = button("Stop", self._ground.stop_motor)
        self.outcome = label(wrap=True)
        self.outcome.setMinimumHeight(2 * self.fontMetrics().lineSpacing())
        note = f"A motor turns for {SPIN_S:g} s. {flight.firmware.motor_order}"
        controls = (label("Motor"), *self.motors, self.stop_button, None, label("Throttle"))
        layout = column(
            self,
            label("Are all propellers off? One left on can injure you, or overturn the vehicle.",
                  wrap=True),
            self.propellers_off,
            row(*controls, self.throttle, margin=0),
            label(note, muted=True, wrap=True),
            self.outcome,
        )  # fmt: skip
        layout.setSpacing(8)
        layout.setContentsMargins(10, 10, 10, 10)
        self.setMinimumWidth(430)
        self.finished.connect(lambda: self._ground.stop_motor())
        self.refresh()

    def refresh(self) -> None:
        test, objection = self._test, self._ground.objection
        for motor in self.motors:
            motor.setEnabled(self.propellers_off.isChecked() and objection is None)
        self.stop_button.setEnabled(bool(test and test.pending))
        if test and test.pending:
            self.outcome.show_text(f"{test.label}…", theme.TEXT)
        elif test:
            is_done = test.state is RequestState.CONFIRMED
            self.outcome.show_text(str(test), theme.GOOD if is_done else theme.WARNING)

    def _turn(self, motor: int) -> None:
        self._test = self._ground.test_motor(motor, self.throttle.value())
        self.refresh()
