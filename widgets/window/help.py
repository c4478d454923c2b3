"""The list of keys, and what to quote in a report of a fault."""

import platform

from PySide6.QtCore import Qt, qVersion
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QDialog, QGridLayout, QHBoxLayout, QMenu, QWidget

from onboard.common.cli import version_line
from onboard.common.paths import user_dir
from widgets.kit import theme
from widgets.kit.controls import label
from widgets.kit.dialogs import inform, show_dialog
from widgets.map.opengl import opengl_renderer

_IN_PANELS = {
    "Map": [
        ("Turn the view", "Drag"),
        ("Pan", "Right drag"),
        ("Zoom", "Wheel"),
        ("Follow the vehicle", "F"),
        ("From the top", "T"),
        ("Fit everything in", "Z"),
        ("Put the tool away", "Esc"),
    ],
    "Mission table": [("Edit", "Double click"), ("Remove the row", "Del"), ("Undo", "Ctrl+Z")],
    "Plots": [
        ("Zoom time", "Wheel"),
        ("Zoom values", "Ctrl+Wheel"),
        ("Pan", "Drag"),
        ("Select a span", "Shift+Drag"),
        ("Let it go", "Shift+Click"),
        ("Derive, move, remove", "Click its name"),
        ("Reset", "Double click"),
        ("Pause", "P"),
    ],
    "Manual, once clicked": [
        ("Fly while held", "Space"),
        ("Move", "Arrows"),
        ("Climb, sink", "W, S"),
        ("Turn", "A, D"),
    ],
}
_COLUMNS = (
    ("Vehicle", "Manual, once clicked", "Mission table"),
    ("File", "View", "Plots"),
    ("Map", "Playback"),
)


def show_keys(window: QWidget, menus: list[QMenu]) -> None:
    """Those of the menus are read from the menus."""
    native = QKeySequence.SequenceFormat.NativeText
    sections = _IN_PANELS | {
        menu.title().replace("&", ""): [
            (action.text().rstrip("…"), action.shortcut().toString(native))
            for action in menu.actions()
            if not action.shortcut().isEmpty()
        ]
        for menu in menus
    }
    dialog = QDialog(window)
    dialog.setWindowTitle("Keys and mouse")
    columns = QHBoxLayout(dialog)
    columns.setContentsMargins(20, 4, 20, 16)
    columns.setSpacing(36)
    for titles in _COLUMNS:
        columns.addLayout(grid := QGridLayout())
        grid.setVerticalSpacing(3)
        grid.setHorizontalSpacing(16)
        for title in titles:
            heading = label(title)
            heading.setFont(theme.font(bold=True))
            heading.setContentsMargins(0, 12, 0, 2)
            grid.addWidget(heading, grid.rowCount(), 0, 1, 2)
            for effect, keys in sections[title]:
                grid.addWidget(label(effect, muted=True), line := grid.rowCount(), 0)
                grid.addWidget(label(keys), line, 1)
        grid.setRowStretch(grid.rowCount(), 1)
    show_dialog(dialog)


def show_about(window: QWidget) -> None:
    lines = (
        version_line("Mavdeck"),
        "A ground station for flight-testing small indoor aircraft.",
        "",
        f"Python {platform.python_version()}, Qt {qVersion()}, {platform.system()}",
        f"OpenGL: {opengl_renderer() or 'none'}",
        f"Your files: {user_dir()}",
    )
    box = inform(window, "About Mavdeck", "\n".join(lines))
    box.setIconPixmap(theme.icon("mavdeck").pixmap(56))
    box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
