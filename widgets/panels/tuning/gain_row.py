"""One gain: a slider, an entry, and what came of the last write."""

import math
from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QFocusEvent, QKeyEvent, QMouseEvent, QWheelEvent
from PySide6.QtWidgets import QGridLayout, QLineEdit, QSlider, QWidget

from gcs.live import RequestState
from gcs.tuning.editor import GainState
from gcs.tuning.profiles import Gain
from widgets.kit import theme
from widgets.kit.controls import ElidedLabel, label, tooltip
from widgets.panels.tuning.states import STATE_COLOURS

_NOTCHES = 200
_REACH = 4.0  # of a slider, in typical gains
_READ_ONLY = "background: transparent; border-color: transparent"
_SLIDER_LOOK = f"""
    QSlider::groove:horizontal {{ height: 4px; border-radius: 2px; background: {theme.LINE}; }}
    QSlider::handle:horizontal {{
        width: 12px; margin: -5px 0; border-radius: 6px; background: {theme.ACCENT};
    }}
    QSlider::handle:horizontal:disabled {{ background: {theme.STALE}; }}
"""


class _Slider(QSlider):
    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # a stray scroll must not change a gain in flight

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """A held key would walk a gain far in small steps, past the question about large jumps."""
        if not event.isAutoRepeat():
            super().keyPressEvent(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """Likewise a button held in the groove."""
        super().mousePressEvent(event)
        self.setRepeatAction(self.SliderAction.SliderNoAction)


class _Entry(QLineEdit):
    """Only Enter sends. Escape, or leaving the field, drops what was typed."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.setModified(False)
        super().keyPressEvent(event)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self.setModified(False)
        super().focusOutEvent(event)


class GainRow(QWidget):
    def __init__(self, gain: Gain, on_value: Callable[[float | str], object]) -> None:
        super().__init__()
        self.gain = gain
        self._on_value = on_value
        self._span = (0.0, 1.0)
        self.slider = _Slider(Qt.Orientation.Horizontal)
        self.slider.setStyleSheet(_SLIDER_LOOK)
        self.slider.setRange(0, _NOTCHES)
        self.slider.setPageStep(5)
        self.slider.setTracking(False)
        self.slider.sliderMoved.connect(lambda notch: self.entry.setText(f"{self._at(notch):g}"))
        self.slider.valueChanged.connect(lambda notch: on_value(self._at(notch)))
        self.entry: QLineEdit = _Entry()
        self.entry.setFont(theme.font(13, numbers=True))
        self.entry.setFixedWidth(84)
        self.entry.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.entry.setAccessibleName(gain.name)
        self.entry.returnPressed.connect(self._take_entry)
        self.state = ElidedLabel()
        term, self.name = label(gain.term), label(gain.name, muted=True)
        term.setFont(theme.font(14, bold=True))
        term.setFixedWidth(20)
        for small in (self.name, self.state):
            small.setFont(theme.font(11))
        grid = QGridLayout(self)
        grid.setContentsMargins(8, 0, 6, 5)
        grid.setVerticalSpacing(0)
        grid.addWidget(term, 0, 0)
        grid.addWidget(self.slider, 0, 1, 1, 2)
        grid.addWidget(self.entry, 0, 3)
        grid.addWidget(self.name, 1, 1)
        grid.addWidget(self.state, 1, 2, 1, 2)
        grid.setColumnStretch(2, 1)

    def show_state(
        self,
        state: GainState,
        good: float | None,
        limits: tuple[float, float],
        is_editable: bool,
        unit: str,
    ) -> None:
        """`good` is the value that the key back would restore."""
        wanted, write = state.wanted, state.write
        is_known = wanted is not None and math.isfinite(wanted)
        self.slider.setEnabled(is_editable and is_known)
        self.entry.setReadOnly(not (is_editable and is_known))
        how = "Enter sends it" if is_editable else "As it was at the playhead"
        unit = "" if unit in ("", "1") else f" {unit}"
        self.entry.setToolTip(tooltip(f"{limits[0]:g} to {limits[1]:g}{unit}. {how}."))
        has_moved = is_known and good is not None and good != wanted
        self.name.setText(self.gain.name + f" · good {good or 0:.4g}" * has_moved)
        words = write.state.value if write else "" if is_known else "not reported"
        if write and write.state in (RequestState.REFUSED, RequestState.UNANSWERED):
            words = f"{write.value:g} {words}"
        colour = STATE_COLOURS[write.state] if write else theme.MUTED
        self.state.show_text(words, colour)
        self.state.setToolTip(tooltip(str(write) if write else ""))
        is_in_doubt = write and write.state in (RequestState.PENDING, RequestState.UNANSWERED)
        look = f"color: {colour if is_in_doubt else theme.TEXT};" + _READ_ONLY * (not is_editable)
        if self.entry.styleSheet() != (sheet := f"QLineEdit {{ {look} }}"):
            self.entry.setStyleSheet(sheet)
        if self.slider.isSliderDown():
            return
        text = "–" if wanted is None else f"{wanted:.7g}"
        if not self.entry.isModified() and self.entry.text() != text:
            self.entry.setText(text)
        if wanted is not None and is_known:
            self._place_slider(wanted, limits)

    def _at(self, notch: int) -> float:
        """Finer toward the low end, and to three digits."""
        low, high = self._span
        return min(max(float(f"{low + (high - low) * (notch / _NOTCHES) ** 2:.3g}"), low), high)

    def _place_slider(self, value: float, limits: tuple[float, float]) -> None:
        reach = _REACH * self.gain.typical
        reach *= 2 ** math.ceil(math.log2(max(1.2 * value / reach, 1)))
        low, high = self._span = (limits[0], min(limits[1], limits[0] + reach))
        share = max(value - low, 0) / (high - low) if high > low else 0
        self.slider.blockSignals(True)
        self.slider.setValue(round(_NOTCHES * math.sqrt(min(share, 1))))
        self.slider.blockSignals(False)

    def _take_entry(self) -> None:
        if self.entry.isModified():
            self.entry.setModified(False)
            self._on_value(self.entry.text())
