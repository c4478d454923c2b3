"""A file's parameters against a vehicle's or another file's. Ticked rows can be sent."""

from collections import Counter
from collections.abc import Mapping
from functools import partial

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QCheckBox, QDialog, QWidget

from gcs.live import Vehicle
from gcs.live.parameter_writes import Write
from gcs.parameters.differences import Difference, differences
from gcs.parameters.entry import is_large_jump, range_problem
from gcs.parameters.files import number_text
from widgets.kit import theme
from widgets.kit.controls import button, column, label, one_line, row, search_box, table_view
from widgets.kit.dialogs import confirm
from widgets.kit.placeholder import Placeholder
from widgets.kit.table_model import Cell, TableModel
from widgets.panels.tuning.states import STATE_COLOURS

_LISTED = 12


class ParameterDiff(QDialog):
    def __init__(
        self,
        parent: QWidget,
        titles: tuple[str, str],
        present: Mapping[str, float],
        wanted: Mapping[str, float],
        vehicle: Vehicle | None,
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Compare parameters")
        self.resize(680, 440)
        self._vehicle = vehicle
        self._found = differences(present, wanted)
        self._ticked: dict[str, Difference] = {}
        self._writes: dict[str, Write] = {}
        self.search = search_box("Search names", self._list)
        lone = sum(None in each for each in self._found)
        self.lone = QCheckBox(f"Show the {lone} on one side only")
        self.lone.setVisible(lone > 0)
        self.lone.toggled.connect(self._list)
        self.model = TableModel[Difference](
            ("Name", *(one_line(t, 28) for t in titles), ""), self._cell
        )
        self.view = table_view()
        self.view.setModel(self.model)
        self.placeholder = Placeholder(self.view)
        for index in range(3):
            self.view.setColumnWidth(index, 180)
        self.words = label(f"Differing: {len(self._found) - lone}")
        if vehicle and (unknown := sum(each.first is None for each in self._found)):
            self.words.setText(f"{self.words.text()}; unknown to the vehicle: {unknown}")
        self.send = button("Send ticked…", self._ask)
        ticks = [
            button(text, partial(self.tick, text == "Tick all")) for text in ("Tick all", "None")
        ]
        footer = row(self.words, None, *ticks, self.send, button("Close", self.close), margin=8)
        column(self, row(self.search, self.lone, margin=8), self.view, footer)
        for control in (*ticks, self.send):
            control.setVisible(vehicle is not None)
        self._timer = QTimer(self, interval=200)
        self._timer.timeout.connect(self._show_writes)
        self._list()

    def tick(self, is_on: bool) -> None:
        """The rows that are listed."""
        for each in self.model.rows:
            self._tick(each, is_on and None not in each)

    def _tick(self, each: Difference, is_on: bool) -> None:
        if is_on:
            self._ticked[each.name] = each
        else:
            self._ticked.pop(each.name, None)
        self._show_ticks()

    def _show_ticks(self) -> None:
        self.send.setText(f"Send {len(self._ticked) or 'the'} ticked…")
        self.send.setEnabled(bool(self._ticked))
        self.view.viewport().update()

    def _list(self) -> None:
        words, wants_lone = self.search.text().upper().split(), self.lone.isChecked()
        rows = [each for each in self._found if wants_lone or None not in each]
        self.model.set_rows([each for each in rows if all(w in each.name.upper() for w in words)])
        absence = "No name matches." if rows else "Where both have a parameter, they agree."
        self.placeholder.say("" if self.model.rows else absence)
        self._show_ticks()

    def _doubt(self, each: Difference) -> str:
        name, old, new = each
        if self._vehicle is None or old is None or new is None:
            return ""
        if range_problem(self._vehicle.flight, name, new):
            return "out of range"
        return "large jump" * is_large_jump(old, new)

    def _cell(self, each: Difference, column: int) -> Cell:
        colour = theme.STALE if None in each else theme.TEXT
        if column == 0:
            tick = (each.name in self._ticked, partial(self._tick, each))
            return Cell(
                each.name, colour, tick=tick if self._vehicle and None not in each else None
            )
        if column < 3:
            value = each.first if column == 1 else each.second
            return Cell("–" if value is None else number_text(value), colour)
        if write := self._writes.get(each.name):
            return Cell(write.state.value, STATE_COLOURS[write.state], str(write))
        return Cell(self._doubt(each), theme.WARNING)

    def _ask(self) -> None:
        if (vehicle := self._vehicle) is None:
            return
        values = {name: new for name, _, new in self._ticked.values() if new is not None}
        doubts = [f"{e.name}: {doubt}" for e in self._ticked.values() if (doubt := self._doubt(e))]
        doubts[_LISTED:] = [f"and {len(doubts) - _LISTED} more"] * (len(doubts) > _LISTED)
        state = ", which is armed" * vehicle.commands.armed
        what = f"{len(values)} parameters" if len(values) > 1 else next(iter(values))
        question = "\n".join([f"Change {what} on {vehicle.flight.label}{state}?", *doubts])

        def send() -> None:
            self._writes |= {name: vehicle.parameters.set(name, v) for name, v in values.items()}
            self._ticked.clear()
            self._timer.start()
            self._show_writes()

        confirm(self, question, "Send", send)

    def _show_writes(self) -> None:
        if not any(write.pending for write in self._writes.values()):
            self._timer.stop()
        counts = Counter(write.state for write in self._writes.values())
        worst = next(state for state in STATE_COLOURS if state in counts)
        text = ", ".join(f"{count} {state.value}" for state, count in counts.items())
        self.words.show_text(text, STATE_COLOURS[worst])
        self._show_ticks()
