"""An XBee's settings, on a port that no link is using."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QDialog, QWidget

from onboard.protocol.links.xbee_settings import (
    LABELS,
    READ_ONLY,
    SECRET,
    XBeeSettings,
    change_settings,
    read_settings,
)
from widgets.kit import theme
from widgets.kit.controls import button, column, label, row, table_view
from widgets.kit.job import JobDialog
from widgets.kit.table_model import Cell, TableModel


class RadioDialog(QDialog):
    """`on_found` gets the URL by which to connect through the radio."""

    def __init__(self, parent: QWidget, url: str, on_found: Callable[[str], object]) -> None:
        super().__init__(parent)
        self.setWindowTitle("XBee settings")
        self.resize(470, 520)
        self._url = url
        self._on_found = on_found
        self._values: dict[str, str] = {}
        self._changes: dict[str, str] = {}
        self.model = TableModel[str](("AT", "Setting", "Value"), self._cell)
        view = table_view()
        view.setModel(self.model)
        view.setColumnWidth(0, 40)
        view.setColumnWidth(1, 200)
        self.note = label(wrap=True)
        self._read_button = button("Read again", self._read)
        self.write_button = button("Write", self._write, "Store the changes in the radio")
        buttons = row(
            None, self._read_button, self.write_button, button("Close", self.reject), margin=8
        )
        column(self, view, row(self.note, margin=8), buttons, stretch=view)
        self._read()

    def _cell(self, name: str, column: int) -> Cell:
        if column < 2:
            return Cell((name, LABELS[name])[column], theme.MUTED)
        if name in READ_ONLY:
            return Cell(self._values[name], theme.MUTED)
        text = self._changes.get(name, self._values.get(name, ""))
        colour = theme.WARNING if name in self._changes else theme.TEXT
        tip = "32 hexadecimal digits. A radio never tells its key." if name == SECRET else ""
        return Cell(text, colour, tip, partial(self._edit, name))

    def _edit(self, name: str, text: str) -> None:
        self._changes[name] = text
        self.write_button.setEnabled(True)

    def _read(self) -> None:
        self._start("Looking for the radio", partial(read_settings, self._url))

    def _write(self) -> None:
        self._start("Writing", partial(change_settings, self._url, dict(self._changes)))

    def _start(self, title: str, work: Callable[[], XBeeSettings]) -> None:
        self._say(f"{title}…", theme.MUTED, is_busy=True)
        JobDialog(
            self,
            title,
            lambda *_: work(),
            self._show,
            partial(self._say, colour=theme.DANGER),
            has_dialog=False,
        )

    def _show(self, settings: XBeeSettings) -> None:
        self._url, self._values, self._changes = settings.url, settings.values, {}
        self.model.set_rows([])
        self.model.set_rows([name for name in LABELS if name in self._values or name == SECRET])
        self._say(
            f"Connect with {settings.url}. Double-click a value to change it. "
            "All but NI and BD are hexadecimal.",
            theme.MUTED,
        )
        self._on_found(settings.url)

    def _say(self, text: str, colour: str, is_busy: bool = False) -> None:
        self.note.show_text(text, colour)
        self._read_button.setEnabled(not is_busy)  # the port has room for one conversation
        self.write_button.setEnabled(not is_busy and bool(self._changes))
