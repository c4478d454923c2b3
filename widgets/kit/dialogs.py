"""Dialogs that never block the window, so that Land and the emergency stop stay in reach."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QMessageBox, QToolButton, QTreeView, QWidget

from widgets.kit.controls import caption, one_line, shortened

_MAX_TEXT, _MAX_LINES = 1500, 24
_ARROWS = {
    "backButton": Qt.ArrowType.LeftArrow,
    "forwardButton": Qt.ArrowType.RightArrow,
    "toParentButton": Qt.ArrowType.UpArrow,
}


def window_title(text: str) -> str:
    """Qt takes [*] for the place of a mark that says "unsaved"."""
    return one_line(text, 120).replace("[*]", "[*][*]")


def show_dialog(dialog: QDialog) -> None:
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.show()


def _message_box(parent: QWidget, title: str, text: str) -> QMessageBox:
    box = QMessageBox(parent)
    box.setOption(QMessageBox.Option.DontUseNativeDialog)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setWindowTitle(window_title(title))
    lines = shortened(text, _MAX_TEXT).split("\n", _MAX_LINES)
    box.setText("\n".join(one_line(line, _MAX_TEXT) for line in lines))
    return box


def inform(parent: QWidget, title: str, text: str) -> QMessageBox:
    box = _message_box(parent, title, text)
    show_dialog(box)
    return box


def confirm(parent: QWidget, text: str, verb: str, on_yes: Callable[[], object]) -> QMessageBox:
    """Enter and Escape both cancel. The button that agrees is named "confirm"."""
    box = _message_box(parent, verb, text)
    yes = box.addButton(caption(verb), QMessageBox.ButtonRole.AcceptRole)
    yes.setObjectName("confirm")
    yes.clicked.connect(lambda: on_yes())
    box.setDefaultButton(box.addButton("Cancel", QMessageBox.ButtonRole.RejectRole))
    show_dialog(box)
    return box


def choose_file(
    parent: QWidget,
    title: str,
    filters: list[str],
    on_chosen: Callable[[Path], object],
    start: Path | None = None,
    save: bool = False,
) -> QFileDialog:
    """When saving, a name without an ending gets the first one of the chosen filter."""
    dialog = QFileDialog(parent, title, str(start) if start and start.exists() else "")
    dialog.setNameFilters(filters)
    dialog.resize(820, 460)
    if save:

        def take_suffix(name_filter: str) -> None:
            dialog.setDefaultSuffix(name_filter.partition("*.")[2].rstrip(")").partition(" ")[0])

        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.filterSelected.connect(take_suffix)
        take_suffix(filters[0])
    else:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    dialog.fileSelected.connect(lambda name: on_chosen(Path(name)))
    show_dialog(dialog)
    _make_legible(dialog)
    return dialog


def _make_legible(dialog: QFileDialog) -> None:
    """Where the desktop lends no dialog, Qt's has black arrows and cuts sizes and dates short."""
    for name, arrow in _ARROWS.items():
        if control := dialog.findChild(QToolButton, name):
            control.setArrowType(arrow)
    if files := dialog.findChild(QTreeView, "treeView"):
        for column, width in enumerate((340, 90, 80, 150)):
            files.setColumnWidth(column, width)
