"""The logs that an autopilot keeps: download them, and open them in Review."""

import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QDialog, QProgressBar, QWidget

from gcs.live import Vehicle
from gcs.live.log_download import LogDownload, date_text, list_logs, part_of, size_text, usual_name
from gcs.live.onboard_logs import LogEntry
from widgets.kit import theme
from widgets.kit.controls import button, column, label, row, table_view
from widgets.kit.dialogs import window_title
from widgets.kit.job import BackgroundJob
from widgets.kit.table_model import Cell, TableModel

_POLL_MS = 100


class OnboardLogsDialog(QDialog):
    """Closing it stops a download, which goes on from there the next time."""

    def __init__(
        self, parent: QWidget, vehicle: Vehicle, folder: Path, open_log: Callable[[Path], object]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(window_title(f"On-board logs of {vehicle.flight.label}"))
        self.resize(620, 400)
        self.vehicle, self._folder, self._open_log = vehicle, folder, open_log
        self._job: BackgroundJob[list[LogEntry] | None] | None = None
        self._downloads: dict[LogEntry, LogDownload] = {}  # of the last job
        self._here: dict[LogEntry, float] = {}  # the share of each that is on this computer
        self.model = TableModel[LogEntry](("ID", "Last written", "Size", "Downloaded"), self._cell)
        self.view = table_view()
        self.view.setModel(self.model)
        for index, width in enumerate((50, 170, 90)):
            self.view.setColumnWidth(index, width)
        self.view.doubleClicked.connect(self._open_or_download)
        self.view.selectionModel().selectionChanged.connect(self._show_buttons)
        self.note, self._bar = label(wrap=True), QProgressBar(textVisible=False)
        self._bar.setRange(0, 1000)
        self._bar.setFixedSize(200, 14)
        self._list = button("Refresh", self._start_listing)
        self.download = button("Download", self._start_downloads, f"The selected logs, to {folder}")
        self.stop = button("Stop", self._stop, "What has arrived is kept")
        self.review = button("Open in Review", self._open, "This ends the connection")
        self._reveal = button("Show folder", self._show_folder, str(folder))
        buttons = (self._list, self._reveal, None, self.download, self.stop, self.review)
        column(
            self,
            self.view,
            row(self.note, self._bar, margin=8),
            row(*buttons, button("Close", self.reject), margin=8),
            stretch=self.view,
        )
        self.finished.connect(self._stop)
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)
        self._timer.start()
        self._start_listing()

    def _path(self, entry: LogEntry) -> Path:
        return self._folder / usual_name(self.vehicle.flight, entry)

    def _selected(self) -> list[LogEntry]:
        rows = sorted(index.row() for index in self.view.selectionModel().selectedRows())
        return [self.model.rows[each] for each in rows]

    def _cell(self, entry: LogEntry, index: int) -> Cell:
        if index < 3:
            texts = (str(entry.id), date_text(entry), size_text(entry.size_bytes))
            return Cell(
                texts[index], theme.MUTED if index == 1 and not entry.time_unix_s else theme.TEXT
            )
        if (download := self._downloads.get(entry)) and not download.is_done:
            return Cell(f"{download.fraction:.0%}" if download.done_bytes else "waiting")
        if (share := self._here.get(entry, 0.0)) == 1:
            return Cell(self._path(entry).name, theme.GOOD, str(self._path(entry)))
        return Cell(f"{share:.0%}, unfinished" if share else "", theme.WARNING)

    def _start_listing(self) -> None:
        vehicle = self.vehicle
        self._job = BackgroundJob("on-board logs", lambda *_: list_logs(vehicle))
        self.note.show_text("Asking for the list…", theme.MUTED)
        self._show_buttons()

    def _start_downloads(self) -> None:
        self._downloads = {e: LogDownload(self.vehicle, e, self._path(e)) for e in self._selected()}
        self._job = BackgroundJob("on-board logs", partial(_run, list(self._downloads.values())))
        self._show_buttons()

    def _stop(self) -> None:
        if self._job:
            self._job.cancelled.set()

    def _open_or_download(self) -> None:
        (self.review if self.review.isEnabled() else self.download).click()

    def _open(self) -> None:
        self._open_log(self._path(self._selected()[0]))

    def _show_folder(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(self._folder))

    def _poll(self) -> None:
        job = self._job
        if self.vehicle.closed:
            self.reject()
        elif job and not job.is_busy:
            self._job, self._downloads = None, {}
            self._show_outcome(job)
        elif under_way := [each for each in self._downloads.values() if not each.is_done]:
            self._bar.setValue(round(1000 * under_way[0].fraction))
            self.note.show_text(
                f"Log {under_way[0].entry.id}: {under_way[0].describe()}", theme.TEXT
            )
            self._look_at_files()

    def _show_outcome(self, job: BackgroundJob[list[LogEntry] | None]) -> None:
        if job.result is not None:
            self.model.set_rows(job.result[::-1])
            self.view.selectRow(0)
        self._look_at_files()
        self._show_buttons()
        if job.error:
            self.note.show_text(job.error[0].upper() + job.error[1:], theme.DANGER)
        elif count := len(self.model.rows):
            total = size_text(sum(entry.size_bytes for entry in self.model.rows))
            self.note.show_text(f"{count} log{'s' * (count > 1)}, {total}", theme.MUTED)
        else:
            self.note.show_text("The vehicle has no logs.", theme.MUTED)
        if job.fault:
            raise job.fault

    def _look_at_files(self) -> None:
        for entry in self._downloads or self.model.rows:
            path, self._here[entry] = self._path(entry), 0.0
            if path.is_file():
                self._here[entry] = 1.0
            elif entry not in self._downloads and (part := part_of(path)).is_file():
                self._here[entry] = min(part.stat().st_size / max(entry.size_bytes, 1), 0.99)
        self.view.viewport().update()

    def _show_buttons(self) -> None:
        shares, is_idle = [self._here.get(e, 0.0) for e in self._selected()], self._job is None
        self._list.setEnabled(is_idle)
        self._reveal.setEnabled(self._folder.is_dir())
        self.download.setEnabled(is_idle and bool(shares))
        self.download.setText("Resume" if any(0 < share < 1 for share in shares) else "Download")
        self.download.setVisible(not self._downloads)
        self.stop.setVisible(bool(self._downloads))
        self._bar.setVisible(bool(self._downloads))
        self.review.setEnabled(is_idle and shares == [1])


def _run(downloads: list[LogDownload], _: object, cancelled: threading.Event) -> None:
    for download in downloads:
        if not download.run(lambda: not cancelled.is_set()):
            return
