"""A small plot with a caption, for curves that are drawn once."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QTableView, QWidget

from onboard.geometry.arrays import Array
from widgets import theme
from widgets.controls import ElidedLabel, column
from widgets.plots.time_plot import styled_plot


def fit_columns(view: QTableView) -> None:
    """To the figures beside a chart, with some air between them."""
    for index in range(view.model().columnCount()):
        heading = view.horizontalHeader().sectionSizeHint(index)
        view.setColumnWidth(index, max(view.sizeHintForColumn(index) + 10, heading - 10))


class Chart(QWidget):
    def __init__(self, caption: str, log_x: bool = False) -> None:
        super().__init__()
        self.caption = ElidedLabel()
        self.caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.caption.setFont(theme.font(11))
        self.caption.setText(caption)
        self.plot = styled_plot()
        self.plot.getAxis("left").setWidth(34)
        self.plot.setMouseEnabled(False, False)
        self.plot.setMinimumSize(60, 40)
        self.plot.setLogMode(x=log_x)
        column(self, self.caption, self.plot, stretch=self.plot)

    @property
    def curves(self) -> list[Any]:
        return self.plot.listDataItems()

    def clear(self) -> None:
        self.plot.clear()
        self.plot.enableAutoRange()

    def add(self, x: Array, y: Array, colour: str, width: int = 1) -> None:
        self.plot.plot(x, y, pen=pg.mkPen(colour, width=width), antialias=True)

    def add_level(self, y: float) -> None:
        self.plot.addLine(y=y, pen=pg.mkPen(theme.STALE))
