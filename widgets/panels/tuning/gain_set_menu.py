"""Saving, applying and deleting named sets of gains."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QInputDialog, QMenu, QWidget

from gcs.tuning.gain_sets import GainSet, delete_gain_set, gain_sets, has_gain_set, save_gain_set
from gcs.views.health import Tone
from onboard.common.errors import MavdeckError
from widgets.kit.context import Context
from widgets.kit.controls import caption
from widgets.kit.dialogs import confirm, show_dialog
from widgets.panels.tuning.bench import Bench


class GainSetMenu(QMenu):
    def __init__(self, context: Context, panel: QWidget) -> None:
        super().__init__(panel)
        self._context = context
        self._panel = panel
        self._delete_menu = QMenu("Delete", self)
        self.others = QMenu("Of other vehicles", self)
        self.aboutToShow.connect(self.fill)

    def fill(self) -> None:
        self.clear()
        self._delete_menu.clear()
        self.others.clear()
        editor, problems = Bench.of(self._context).editor, list[str]()
        self.addAction("Save these gains as…", self._ask_name)
        self.addSeparator()
        for gain_set in gain_sets(problems):
            name = caption(gain_set.name)
            misfit = gain_set.misfit(editor) if editor else None
            caution = gain_set.caution(editor) if editor else None
            text = f"{name}: {caption(misfit)}" if misfit else f"Apply {name}…"
            menu = self.others if misfit or caution else self
            action = menu.addAction(text, partial(self._apply, gain_set))
            action.setEnabled(bool(editor and editor.can_write and not misfit))
            self._delete_menu.addAction(name, partial(self._ask_delete, gain_set.name))
        if not self.others.isEmpty():
            self.addMenu(self.others)
        if not self._delete_menu.isEmpty():
            self.addSeparator()
            self.addMenu(self._delete_menu)
        if problems:
            self._context.announce(problems[0])

    def _ask_name(self) -> None:
        context, editor = self._context, Bench.of(self._context).editor
        if editor is None:
            return
        shown = editor.flight.parameters_at(context.now_s)
        gains = {name: shown[name] for name in editor.values()}
        dialog = QInputDialog(self._panel.window())
        dialog.setWindowTitle("Save gains")
        dialog.setLabelText("Name of the set:")
        dialog.textValueSelected.connect(
            lambda name: self._try(self._save, GainSet.of(name.strip(), editor, gains))
        )
        show_dialog(dialog)

    def _save(self, gain_set: GainSet, may_replace: bool = False) -> None:
        if has_gain_set(gain_set.name) and not may_replace:
            replace = partial(self._try, self._save, gain_set, True)
            confirm(self._panel.window(), f"Replace '{gain_set.name}'?", "Replace", replace)
            return
        save_gain_set(gain_set)
        self._context.announce(f"Saved the gain set '{gain_set.name}'", Tone.PLAIN)

    def _apply(self, gain_set: GainSet) -> None:
        bench, why = Bench.of(self._context), f"Set '{gain_set.name}'"
        caution = gain_set.caution(bench.editor) if bench.editor else None
        bench.submit(self._panel, lambda e: e.prepare(gain_set.gains, why), True, caution)

    def _ask_delete(self, name: str) -> None:
        delete = partial(self._try, delete_gain_set, name)
        confirm(self._panel.window(), f"Delete the gain set '{name}'?", "Delete", delete)

    def _try(self, action: Callable[..., None], *arguments: object) -> None:
        try:
            action(*arguments)
        except (MavdeckError, OSError) as error:
            self._context.announce(str(error))
