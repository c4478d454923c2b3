"""One loop's gains, with its setpoint against its response beside them."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFrame, QScrollArea, QWidget

from gcs.tuning.editor import GainEditor, GainState
from gcs.tuning.profiles import AXES, LOOPS, TWIN_AXIS, Binding
from gcs.tuning.tuner import Tuner
from widgets.kit import theme
from widgets.kit.context import Context
from widgets.kit.controls import ElidedLabel, button, column, label, menu_button, row, tooltip
from widgets.kit.panel import Panel, Slot
from widgets.panels.tuning.bench import BACK_KEY, Bench
from widgets.panels.tuning.excitation_bar import ExcitationBar
from widgets.panels.tuning.gain_row import GainRow
from widgets.panels.tuning.gain_set_menu import GainSetMenu
from widgets.panels.tuning.tracking_view import TrackingView

_CONTROLS_WIDTH = 316
_AXIS_NAMES = {"x": "North", "y": "East", "z": "Up"}


class GainsPanel(Panel):
    title = "Gains"
    slots = {"Tune": Slot.CENTRE_TOP}
    refresh_hz = 15

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.bench = Bench.of(context)
        self.rows: dict[str, GainRow] = {}  # by term
        self._shown: object = None
        self._focused: Tuner | None = None
        self._was_angular = True
        self._profile_name = ElidedLabel()
        self.choices = {
            name: button(
                _AXIS_NAMES.get(name, name.capitalize()), partial(self.choose, name), checkable=True
            )
            for name in (*LOOPS, *AXES)
        }
        for name, choice in self.choices.items():
            self.title_bar.addSpacing(10 * (name == AXES[0]))
            self.title_bar.addWidget(choice)
        self.title_bar.addWidget(self._profile_name, 1)

        self.tracking = TrackingView(context)
        self.fast = QCheckBox("Fast stream")
        self.fast.setChecked(True)
        self.fast.setToolTip("Give the radio to this loop while the panel is shown")
        self.tracking.footer.addWidget(self.fast)
        self._body = QWidget()
        column(self._body, row(self._make_controls(), self.tracking, margin=0), self.excitation)
        self._empty = label("Connect to a vehicle, or open a log, to see its gains.", muted=True)
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        column(self, self._empty, self._body)

    def choose(self, loop_or_axis: str) -> None:
        if loop_or_axis in LOOPS:
            self.bench.loop = loop_or_axis
        else:
            self.bench.axis = loop_or_axis
        self.refresh()

    def reset(self) -> None:
        self._focus(None, None)
        self._shown = None
        self._make_rows(None)  # what was typed was meant for another vehicle
        self.tracking.reset()

    def leave_sight(self) -> None:
        self._focus(None, None)

    def refresh(self) -> None:
        editor, binding = self.bench.editor, self.bench.binding
        self.bench.offer_key(self)
        self._empty.setVisible(editor is None)
        self._body.setVisible(editor is not None)
        self._show_choices(editor, binding)
        if editor is None or binding is None:
            return
        # Gains that this release of the autopilot lacks are left out.
        shown = (binding, frozenset(binding.terms(editor.flight.parameters)))
        if shown != self._shown:
            self._shown = shown
            self._make_rows(binding, shown[1])
            if editor.profile_problems:
                self.context.announce(f"Profile not used: {editor.profile_problems[0]}")
        if problem := editor.take_storage_problem():
            self.context.announce(problem)
        if binding.is_angular != self._was_angular:  # the outer loops move it about the room
            self._was_angular = binding.is_angular
            names = ("tuning_proposal", "map")
            self.context.panel_swapped.emit(*(names if binding.is_angular else names[::-1]))
        self._focus(self.bench.tuner, binding if self.fast.isChecked() else None)
        self._show_gains(editor, binding)
        self.excitation.refresh(binding)
        self.tracking.refresh(editor, binding)

    def _make_controls(self) -> QWidget:
        self.linked = QCheckBox("Link roll and pitch")
        self.linked.clicked.connect(self._link)
        self.undo = button("Undo", self._undo, "Take back the last change")
        self.mark = button(
            "Mark good",
            self._mark,
            f"Keep these as the gains that {BACK_KEY} restores on this vehicle",
        )
        self.back = button(
            f"Back to good  {BACK_KEY}",
            self.bench.back_to_good,
            "End any excitation, and restore every loop's last good gains",
        )
        self.sets = GainSetMenu(self.context, self)
        sets = menu_button("Sets", self.sets, "Named sets of all gains")
        self.excitation = ExcitationBar(self.context)
        gains, scroller, controls = QWidget(), QScrollArea(), QWidget()
        self._stack = column(gains)
        self._stack.setContentsMargins(0, 4, 0, 0)
        self.filters = label(muted=True, wrap=True)
        self.filters.setFont(theme.font(11))
        self.filters.setContentsMargins(8, 0, 6, 2)
        self._stack.addWidget(self.filters)
        self._stack.addStretch(1)
        scroller.setWidget(gains)
        scroller.setWidgetResizable(True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        column(
            controls,
            scroller,
            row(self.linked, None, sets),
            row(self.undo, self.mark, None, self.back),
            stretch=scroller,
        )
        controls.setFixedWidth(_CONTROLS_WIDTH)
        return controls

    def _make_rows(self, binding: Binding | None, known: frozenset[str] = frozenset()) -> None:
        for old in self.rows.values():
            old.hide()
            old.deleteLater()
        self.rows = {}
        if binding is None:
            return
        for gain in binding.gains:
            if gain.term in known or not known:
                self.rows[gain.term] = GainRow(gain, partial(self._take, binding, gain.term))
                self._stack.insertWidget(len(self.rows) - 1, self.rows[gain.term])

    def _show_choices(self, editor: GainEditor | None, binding: Binding | None) -> None:
        bindings = editor.profile.bindings if editor and binding else ()
        axes = {b.axis for b in bindings if binding and b.loop == binding.loop}
        for name, choice in self.choices.items():
            choice.setVisible(name in axes or any(b.loop == name for b in bindings))
            choice.setChecked(binding is not None and name in (binding.loop, binding.axis))
        self._profile_name.setText(editor.profile.name if editor else "")

    def _show_gains(self, editor: GainEditor, binding: Binding) -> None:
        flight, is_live = editor.flight, editor.can_write
        then = {} if is_live else flight.parameters_at(self.context.now_s)
        good = editor.good if is_live else {}
        for gain_row in self.rows.values():
            name = gain_row.gain.name
            state = editor.state(name) if is_live else GainState(then.get(name), None)
            info = flight.parameter_info.get(name)
            limits = editor.limits(gain_row.gain)
            gain_row.show_state(state, good.get(name), limits, is_live, info.unit if info else "")
        values = flight.parameters if is_live else then
        settings = binding.structure.describe(values) if binding.structure else []
        text = " · ".join(words.replace(" ", "\N{NO-BREAK SPACE}") for _, words in settings)
        self.filters.setText(f"Filters: {text}" if text else "")
        self.filters.setToolTip(tooltip(", ".join(name for name, _ in settings)))
        for control in (self.fast, self.linked, self.undo, self.mark, self.back):
            control.setVisible(is_live)
        self.linked.setChecked(editor.linked and binding.axis in TWIN_AXIS)
        self.linked.setEnabled(is_live and binding.axis in TWIN_AXIS)
        self.undo.setEnabled(is_live and editor.can_undo)
        has_moved = is_live and editor.differs_from_good()
        self.mark.setEnabled(has_moved or (bool(good) and not editor.has_marked_good))
        tuner = self.bench.tuner
        self.back.setEnabled(has_moved or bool(tuner and tuner.excitation_left_s))

    def _focus(self, tuner: Tuner | None, binding: Binding | None) -> None:
        if self._focused and self._focused is not tuner:
            self._focused.focus(None)
        self._focused = tuner
        if tuner:
            tuner.focus(binding)

    def _take(self, binding: Binding, term: str, value: float | str) -> None:
        self.bench.submit(self, lambda editor: editor.edit(binding, term, value))

    def _link(self) -> None:
        if editor := self.bench.editor:
            editor.linked = self.linked.isChecked()

    def _undo(self) -> None:
        if editor := self.bench.editor:
            editor.undo()

    def _mark(self) -> None:
        if editor := self.bench.editor:
            editor.mark_good()
