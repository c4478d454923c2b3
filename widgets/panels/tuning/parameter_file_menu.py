"""Saving parameters, comparing them with files, and loading their metadata."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QMenu, QWidget

from gcs.live import Vehicle
from gcs.parameters.files import read_parameters, reported_types, write_parameters
from gcs.parameters.metadata import read_metadata
from gcs.parameters.remembered import remember_metadata
from gcs.telemetry.flight import Flight
from gcs.views.health import Tone
from onboard.common.errors import MavdeckError
from widgets.kit.context import Context
from widgets.kit.dialogs import choose_file, inform, show_dialog
from widgets.kit.job import JobDialog
from widgets.panels.tuning.parameter_diff import ParameterDiff

_TO_READ = ["Parameter files (*.param *.parm *.params)", "All files (*)"]
TO_WRITE = ["Mission Planner (*.param)", "MAVProxy (*.parm)", "QGroundControl (*.params)"]
_METADATA = ["ArduPilot or PX4 metadata (*.xml *.json *.xz)"]


class ParameterFileMenu(QMenu):
    """`owner` tells whose parameters the panel shows."""

    def __init__(
        self,
        context: Context,
        panel: QWidget,
        owner: Callable[[], tuple[Flight | None, Vehicle | None]],
    ) -> None:
        super().__init__(panel)
        self._context = context
        self._panel = panel
        self._owner = owner
        self._need_flight = [
            self.addAction(text, partial(self._ask, text, filters, act))
            for text, filters, act in (
                ("Save to a file…", TO_WRITE, self.save),
                ("Compare with a file, and apply…", _TO_READ, self.compare),
                ("Load help, units and ranges…", _METADATA, self.describe),
            )
        ]
        self.addAction("Compare two files…", partial(self._ask, "First file", _TO_READ, self._pair))
        self.aboutToShow.connect(self._enable)

    def save(self, path: Path) -> None:
        flight, vehicle = self._owner()
        if flight is None or not flight.parameters:
            raise MavdeckError("There are no parameters to save.")
        if vehicle and not vehicle.parameters.complete:
            raise MavdeckError("Not saved: some parameters have yet to arrive.")
        values, address = self._shown(), (flight.system, vehicle.component if vehicle else 1)
        left_out = write_parameters(path, values, None, reported_types(flight), address)
        words = f"Saved {len(values) - len(left_out)} parameters to {path.name}"
        self._context.announce(
            words + f", but not {', '.join(left_out)}" * bool(left_out), Tone.PLAIN
        )

    def compare(self, path: Path) -> None:
        flight, vehicle = self._owner()
        if flight:
            wanted = read_parameters(path, vehicle.component if vehicle else None)
            titles = (flight.label, path.name)
            show_dialog(ParameterDiff(self._panel.window(), titles, self._shown(), wanted, vehicle))

    def compare_files(self, first: Path, second: Path) -> None:
        values = map(read_parameters, (first, second))
        titles = (first.name, second.name)
        show_dialog(ParameterDiff(self._panel.window(), titles, next(values), next(values), None))

    def describe(self, path: Path) -> None:
        if flight := self._owner()[0]:
            JobDialog(
                self._panel.window(),
                f"Reading {path.name}",
                lambda *_: remember_metadata(flight, read_metadata(path)),
                lambda _: self._context.announce(f"Using {path.name} from now on", Tone.PLAIN),
            )

    def _pair(self, first: Path) -> None:
        self._ask("Second file", _TO_READ, partial(self.compare_files, first))

    def _shown(self) -> dict[str, float]:
        flight = self._owner()[0]
        return flight.parameters_at(self._context.now_s) if flight else {}

    def _enable(self) -> None:
        for action in self._need_flight:
            action.setEnabled(self._owner()[0] is not None)

    def _ask(self, title: str, filters: list[str], act: Callable[[Path], None]) -> None:
        window, title = self._panel.window(), title.rstrip("…")

        def take(path: Path) -> None:
            try:
                act(path)
            except MavdeckError as error:
                inform(window, title, str(error))

        choose_file(window, title, filters, take, save=filters is TO_WRITE)
