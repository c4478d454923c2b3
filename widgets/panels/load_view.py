"""How hard a real vehicle's computer works, and how each stage's process fares."""

from PySide6.QtWidgets import QWidget

from onboard.protocol.payloads.setup import ComputerLoad, StageLoad
from widgets.kit import theme
from widgets.kit.controls import ROW_HEIGHT, column, label, one_line, table_view
from widgets.kit.table_model import Cell, TableModel

_COLUMNS = {"Stage": 92, "Lag": 60, "CPU": 48, "Memory": 60, "Failures": 56}
_SLOW_MS = 500  # the state estimator takes no older fix
_HOT_C = 80.0  # where a Raspberry Pi begins to slow down
_TIPS = (
    "",
    "The longest that a sample has waited for it, in the last 2 s",
    "Of one core",
    "",
    "Since the agent started. After each, the stage is started again",
)


def _cell(stage: StageLoad, at: int) -> Cell:
    text, is_notable = (
        (stage.name, False),
        (f"{stage.lag_ms} ms", stage.lag_ms >= _SLOW_MS),
        (f"{stage.cpu_pct} %", False),
        (f"{stage.memory_mb} MB", False),
        (str(stage.failures), stage.failures > 0),
    )[at]
    colour = theme.DANGER if stage.failure else theme.WARNING if is_notable else theme.TEXT
    return Cell(text, colour, _TIPS[at])


class LoadView(QWidget):
    """Hidden for an agent that reports no load."""

    def __init__(self) -> None:
        super().__init__()
        self.summary, self.failures = label(wrap=True), label(wrap=True)
        self.summary.setToolTip("CPU is in per cent of one core. Plots ▸ Show has it over time")
        self.stages = TableModel[StageLoad](list(_COLUMNS), _cell)
        self._table = table_view()
        self._table.setModel(self.stages)
        for index, width in enumerate(_COLUMNS.values()):
            self._table.setColumnWidth(index, width)
        column(self, self.summary, self._table, self.failures).setSpacing(3)

    def show_load(self, load: ComputerLoad | None) -> None:
        self.setVisible(load is not None)
        if load is None:
            return
        parts = [f"CPU {load.cpu_pct} %", f"{load.memory_mb} MB"]
        if (celsius := load.temperature_c) is not None:
            parts.append(f"{celsius:.0f} °C")
        parts.append(f"{load.lost_turns} lost turn{'s' * (load.lost_turns != 1)}")
        colour = theme.WARNING if (celsius or 0) >= _HOT_C else theme.TEXT
        self.summary.show_text(f"Computer: {', '.join(parts)}", colour)
        self.stages.set_rows(load.stages)
        self._table.setVisible(bool(load.stages))
        heading = self._table.horizontalHeader().sizeHint().height()
        self._table.setFixedHeight(heading + ROW_HEIGHT * len(load.stages) + 4)
        failed = [one_line(f"{s.name}: {s.failure}") for s in load.stages if s.failure]
        self.failures.show_text("\n".join(failed), theme.DANGER)
        self.failures.setVisible(bool(failed))
