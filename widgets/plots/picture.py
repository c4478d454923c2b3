"""A picture of the panel that a plot is in, for a notebook or a message."""

from pathlib import Path

from PySide6.QtWidgets import QApplication, QDialog, QMenu, QWidget

from gcs.views.health import Tone
from widgets.kit.context import Context
from widgets.kit.dialogs import choose_file
from widgets.kit.panel import Panel


def add_picture_actions(menu: QMenu, plot: QWidget, context: Context) -> None:
    whole = plot
    while not isinstance(whole, Panel | QDialog) and (parent := whole.parentWidget()):
        whole = parent

    def ask_path() -> None:
        picture = whole.grab()  # now, since a live plot moves on

        def save(path: Path) -> None:
            if picture.save(str(path), "PNG"):
                context.announce(f"Saved {path}", Tone.PLAIN)
            else:
                context.announce(f"Cannot write {path}")

        choose_file(plot.window(), "Save picture", ["PNG (*.png)"], save, save=True)

    menu.addSeparator()
    menu.addAction("Copy picture", lambda: QApplication.clipboard().setPixmap(whole.grab()))
    menu.addAction("Save picture…", ask_path)
