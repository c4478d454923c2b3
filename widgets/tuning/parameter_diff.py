"""A file's parameters against a vehicle's or another file's. Ticked rows can be sent."""

from collections.abc import Mapping

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QTreeWidget, QTreeWidgetItem, QWidget

from gcs.live import Vehicle
from gcs.parameters.differences import differences
from gcs.parameters.entry import is_large_jump, range_problem
from gcs.parameters.files import number_text
from widgets import theme
from widgets.controls import button, column, label, row
from widgets.dialogs import confirm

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
        self.resize(640, 420)
        self._vehicle = vehicle
        self._rows: list[tuple[QTreeWidgetItem, str, float]] = []
        self.tree = QTreeWidget()
        self.tree.setRootIsDecorated(False)
        self.tree.setHeaderLabels(["Name", *titles, ""])
        found = differences(present, wanted)
        # What can be changed comes first; what only one side has, last.
        for name, old, new in sorted(found, key=lambda d: (d.second is None, d.first is None)):
            self._add(name, old, new)
        for index, width in enumerate((180, 150, 150)):
            self.tree.setColumnWidth(index, width)
        differing = sum(None not in each for each in found)
        words = f"{differing} differ; {len(found) - differing} are on one side only."
        self.send = button("Send ticked…", self._ask)
        ticks = (button("All", lambda: self.tick(True)), button("None", lambda: self.tick(False)))
        close = button("Close", self.close)
        column(self, self.tree, row(label(words), None, *ticks, self.send, close, margin=8))
        for control in (*ticks, self.send):
            control.setEnabled(bool(self._rows))

    def tick(self, is_on: bool) -> None:
        for item, _, _ in self._rows:
            item.setCheckState(0, Qt.CheckState.Checked if is_on else Qt.CheckState.Unchecked)

    def _add(self, name: str, old: float | None, new: float | None) -> None:
        texts = ["–" if value is None else number_text(value) for value in (old, new)]
        item = QTreeWidgetItem(self.tree, [name, *texts])
        if old is None or new is None:
            item.setDisabled(True)
        elif self._vehicle:
            item.setCheckState(0, Qt.CheckState.Unchecked)
            doubt = range_problem(self._vehicle.flight, name, new)
            item.setText(3, "out of range" if doubt else "large jump" * is_large_jump(old, new))
            item.setForeground(3, theme.colour(theme.WARNING))
            self._rows.append((item, name, new))

    def _ask(self) -> None:
        vehicle = self._vehicle
        ticked = [each for each in self._rows if each[0].checkState(0) is Qt.CheckState.Checked]
        if not (vehicle and ticked):
            return
        values = {name: new for _, name, new in ticked}
        doubts = [f"{name}: {item.text(3)}" for item, name, _ in ticked if item.text(3)]
        doubts[_LISTED:] = [f"and {len(doubts) - _LISTED} more"] * (len(doubts) > _LISTED)
        state = ", which is armed" * vehicle.commands.armed
        question = "\n".join([f"Change {len(values)} on {vehicle.flight.label}{state}?", *doubts])

        def send() -> None:
            for name, value in values.items():
                vehicle.parameters.set(name, value)
            self.close()

        confirm(self, question, "Send", send)
