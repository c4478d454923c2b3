"""Opening and leaving what the window shows: a link, the simulator, or a log."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget
from shiboken6 import isValid

from gcs.live import Connection
from gcs.live.simulator import DatasetConnection, SimulatorConnection
from gcs.logs import Log, load
from gcs.logs.export import export
from gcs.logs.playback import Playback
from gcs.telemetry.state import first_pose_s, status
from gcs.views.catalogue import newest_recordings
from gcs.views.health import Tone
from gcs.views.workspace import Workspace
from onboard.common.errors import MavdeckError
from onboard.common.paths import user_dir
from onboard.common.sitl import FirmwareChoice
from widgets.kit.context import Context
from widgets.kit.dialogs import choose_file, confirm, show_dialog
from widgets.kit.job import JobDialog
from widgets.window.connect_dialog import ConnectDialog
from widgets.window.firmware_dialog import FirmwareDialog
from widgets.window.onboard_logs_dialog import OnboardLogsDialog

_SETTLED_S = 1.0  # by when slow messages, such as the mode and the battery, have come too
_RECENT_LOGS = 8
_LOG_FILTERS = ["Logs (*.tlog *.bin *.BIN *.log *.LOG *.ulg)", "All files (*)"]
_EXPORT_FILTERS = ["CSV (*.csv)", "MCAP (*.mcap)", "TUM trajectory (*.tum)"]


class SessionSources(QObject):
    opened = Signal()
    left = Signal()  # with nothing in its place

    def __init__(
        self, window: QWidget, context: Context, workspace: Workspace, record_dir: Path | None
    ) -> None:
        super().__init__(window)
        self.last_recording: Path | None = None
        self._window = window
        self._context = context
        self._workspace = workspace
        self._record_dir = record_dir
        self._loading: JobDialog | None = None
        self._start_process: Callable[[], Connection] | None = None
        self._firmware_choice = FirmwareChoice("arducopter")

    @property
    def can_restart(self) -> bool:
        return isinstance(self._context.session, SimulatorConnection)

    @property
    def has_onboard_logs(self) -> bool:
        vehicle = self._context.vehicle
        return vehicle is not None and vehicle.flight.firmware.serves_logs

    def recent_urls(self) -> list[str]:
        return self._workspace.recent_urls

    def recent_logs(self) -> list[Path]:
        """The newest recordings, and what was opened last."""
        opened = [Path(name) for name in self._workspace.recent_logs]
        recorded = newest_recordings(self._recordings(), max(_RECENT_LOGS - len(opened), 3))
        return list(dict.fromkeys(recorded + opened))[:_RECENT_LOGS]

    def armed_vehicles(self) -> list[str]:
        """The real ones, which must not lose their station by accident."""
        session = self._context.session
        if not isinstance(session, Connection) or isinstance(session, SimulatorConnection):
            return []
        return [f.label for f in session.flights() if status(f, session.now_s()).armed]

    def when_safe(self, leave: Callable[[], object]) -> None:
        """Do what ends the present link, asking first if a vehicle is armed."""

        def attempt() -> None:
            try:
                leave()
            except MavdeckError as error:
                self._context.announce(str(error), Tone.DANGER)

        if armed := self.armed_vehicles():
            text = f"Still armed: {', '.join(armed)}.\n\nA vehicle that loses its station "
            text += "follows its link failsafe."
            confirm(self._window, text, "Disconnect", attempt)
        else:
            attempt()

    def leave(self) -> None:
        def close_and_tell() -> None:
            self.close()
            self.left.emit()

        self.when_safe(close_and_tell)

    def close(self) -> None:
        self._stop_loading()
        session = self._context.session
        self._context.set_session(None)
        if isinstance(session, Connection):
            self.last_recording = session.recording or self.last_recording

    def connect_to(self, url: str) -> None:
        self.close()  # first, since the new link may need the old one's port
        connection = Connection(url, self._record_dir)
        self._workspace.note_url(url)
        self._show(connection)

    def simulate(self, scenario: str, choice: FirmwareChoice | None = None) -> None:
        self._start(partial(SimulatorConnection, scenario, self._record_dir, choice))

    def replay(self, dataset: Path, estimator: str, camera: Path | None = None) -> None:
        self._start(partial(DatasetConnection, dataset, estimator, camera, self._record_dir))

    def restart(self) -> None:
        if self.can_restart and self._start_process:
            self.when_safe(partial(self._start, self._start_process))

    def open_log(self, path: Path, on_error: Callable[[str], object] | None = None) -> None:
        def show(log: Log) -> None:
            self._workspace.note_log(path)
            self.when_safe(partial(self._play, log))

        self._stop_loading()
        job = JobDialog(self._window, f"Opening {path.name}", partial(load, path), show, on_error)
        self._loading = job

    def open_recording(self) -> None:
        """Of the present connection, or else of the last."""
        session = self._context.session
        path = session.recording if isinstance(session, Connection) else self.last_recording
        if path is None:
            self._context.announce("Nothing has been recorded since Mavdeck started")
            return

        def leave_and_open() -> None:
            self.close()
            self.open_log(path)

        self.when_safe(leave_and_open)

    def ask_link(self) -> None:
        def connect(url: str) -> None:
            if self.armed_vehicles():
                self.when_safe(partial(self.connect_to, url))
            else:
                self.connect_to(url)  # the dialog shows a failure, and stays

        show_dialog(ConnectDialog(self._window, self.recent_urls(), connect))

    def ask_log(self) -> None:
        start = next(
            (Path(name).parent for name in self._workspace.recent_logs), self._recordings()
        )
        choose_file(self._window, "Open a log", _LOG_FILTERS, self.open_log, start)

    def ask_onboard_log(self) -> None:
        if vehicle := self._context.vehicle:
            for dialog in self._window.findChildren(OnboardLogsDialog):
                if dialog.vehicle is vehicle and dialog.isVisible():
                    dialog.raise_()
                    return
            folder = self._recordings() / "on-board"
            show_dialog(OnboardLogsDialog(self._window, vehicle, folder, self.open_log))

    def ask_scenario(self) -> None:
        def start(path: Path) -> None:
            self.when_safe(partial(self.simulate, str(path)))

        choose_file(self._window, "Open a scenario", ["Scenarios (*.toml)"], start)

    def ask_firmware(self, firmware: str | None = None) -> None:
        def start(scenario: str, choice: FirmwareChoice) -> None:
            self._firmware_choice = choice
            self.when_safe(partial(self.simulate, scenario, choice))

        last = self._firmware_choice
        offered = FirmwareChoice(firmware) if firmware and firmware != last.firmware else last
        show_dialog(FirmwareDialog(self._window, offered, start))

    def ask_dataset(self, estimator: str, is_folder: bool) -> None:
        def start(path: Path) -> None:
            self.when_safe(partial(self.replay, path, estimator))

        dialog = choose_file(self._window, "Replay a data set", ["Bags (*.mcap *.bag)"], start)
        if is_folder:
            dialog.setFileMode(dialog.FileMode.Directory)

    def ask_export(self) -> None:
        playback = self._context.playback
        if playback is None:
            self._context.announce("Open a log first; Ctrl+R opens this flight's recording")
            return

        def write(path: Path) -> None:
            def done(_: object) -> None:
                self._context.announce(f"Exported to {path}", Tone.GOOD)

            JobDialog(
                self._window, f"Exporting {path.name}", partial(export, playback.log, path), done
            )

        choose_file(self._window, "Export", _EXPORT_FILTERS, write, save=True)

    def _play(self, log: Log) -> None:
        playback = Playback(log)
        if log.flights:
            playback.seek(first_pose_s(log.flights[0]) + _SETTLED_S)
        self._show(playback)
        for warning in reversed(log.warnings):
            self._context.announce(warning)

    def _start(self, start_process: Callable[[], Connection]) -> None:
        self._show(start_process())
        self._start_process = start_process

    def _stop_loading(self) -> None:
        """A slow log must not replace what was asked for after it."""
        job, self._loading = self._loading, None
        if job is not None and isValid(job):
            job.cancel()

    def _recordings(self) -> Path:
        return (self._record_dir or user_dir("logs")).absolute()

    def _show(self, session: Connection | Playback) -> None:
        self.close()
        self._context.set_session(session)
        self.opened.emit()
