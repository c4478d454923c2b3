"""Starts and stops an excitation of the chosen loop on our agent."""

from PySide6.QtWidgets import QComboBox, QLineEdit, QSizePolicy, QWidget

from gcs.tuning.profiles import Binding
from gcs.tuning.tuner import usual_excitation
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.protocol.excitation import Shape
from widgets.kit.context import Context
from widgets.kit.controls import button, label, row
from widgets.panels.tuning.bench import Bench

_SHAPES = (Shape.CHIRP, Shape.STEP, Shape.DOUBLET)


class ExcitationBar(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._loop = ""
        self.shape = QComboBox()
        self.shape.addItems(["Chirp", "Steps", "Doublets"])
        self.amplitude, self.duration = QLineEdit(), QLineEdit()
        for entry, name in ((self.amplitude, "Amplitude"), (self.duration, "Duration")):
            entry.setFixedWidth(44)
            entry.setToolTip(name)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self._unit = label(muted=True)
        tip = "Add this signal to the loop's setpoint. Any command, limit or link loss ends it."
        self.start = button("Start", self._start, tip)
        self.start.setMinimumWidth(72)  # so that Stop stays where it is during the countdown
        self.stop = button("Stop", self._stop)
        sizes = (self.amplitude, self._unit, self.duration, label("s", muted=True))
        self.setLayout(
            row(label(" Excitation", muted=True), self.shape, *sizes, self.start, self.stop, None)
        )

    def refresh(self, binding: Binding) -> None:
        tuner = Bench.of(self._context).tuner
        self.setVisible(bool(tuner and tuner.can_excite))
        if binding.loop != self._loop:
            self._loop = binding.loop
            usual = usual_excitation(binding.loop, binding.axis)
            self.amplitude.setText(f"{usual.amplitude * binding.to_screen:g}")
            self.duration.setText(f"{usual.duration_s:g}")
            self._unit.setText(f"{binding.unit}  for")
        left_s = tuner.excitation_left_s if tuner else 0.0
        self.start.setText(f"{left_s:.0f} s left" if left_s else "Start")
        self.start.setEnabled(not left_s)

    def _start(self) -> None:
        bench = Bench.of(self._context)
        if not (bench.tuner and (binding := bench.binding)):
            return
        usual = usual_excitation(binding.loop, binding.axis, _SHAPES[self.shape.currentIndex()])
        try:
            amplitude = parse_number(self.amplitude.text()) / binding.to_screen
            duration_s = parse_number(self.duration.text())
            bench.tuner.excite(usual._replace(amplitude=amplitude, duration_s=duration_s))
        except MavdeckError as error:
            self._context.announce(f"Not sent: {error}")

    def _stop(self) -> None:
        if tuner := Bench.of(self._context).tuner:
            tuner.stop_excitation()
