"""Work off the window's thread: one `BackgroundJob`, and two ways for a view to wait for it."""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QDialog, QProgressBar, QWidget

from onboard.common.errors import MavdeckError
from widgets.kit.controls import button, column, label, one_line, row
from widgets.kit.dialogs import inform, show_dialog, window_title

T = TypeVar("T")
Work = Callable[[Callable[[float], None], threading.Event], T]

_POLL_MS = 40
_QUIET_POLLS = 6  # quick work shows no dialog
_LIVE_EVERY_S = 2.0
_REST_FACTOR, _MOST_REST_S = 5, 6.0  # so that long work cannot keep a core busy


def show_fraction(bar: QProgressBar, fraction: float) -> None:
    """Work that cannot tell how far it is shows that it goes on."""
    bar.setMaximum(100 if 0 < fraction < 1 else 0)
    bar.setValue(round(100 * fraction))


class BackgroundJob(Generic[T]):
    """Runs `work(progress, cancel)` on a thread. Its outcome is read once it is no longer busy."""

    def __init__(self, name: str, work: Work[T]) -> None:
        self.fraction = 0.0
        self.cancelled = threading.Event()
        self.result: T | None = None
        self.error: str | None = None  # in words for the operator
        self.fault: Exception | None = None  # where the error is one of ours
        self.cost_s = 0.0  # of the processor's time
        self._thread = threading.Thread(target=self._run, args=(work,), name=name, daemon=True)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        return self._thread.is_alive()

    def _run(self, work: Work[T]) -> None:
        try:
            self.result = work(lambda fraction: setattr(self, "fraction", fraction), self.cancelled)
        except (MavdeckError, OSError) as error:
            self.error = str(error)
        except Exception as error:
            self.error, self.fault = f"unexpected fault: {error!r}", error
        self.cost_s = time.thread_time()


class JobSlot(Generic[T]):
    """A panel's place for one job at a time, whose outcome it asks for when it refreshes."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._job: BackgroundJob[T] | None = None
        self._due_s = 0.0

    @property
    def is_busy(self) -> bool:
        return self._job is not None and self._job.is_busy

    def start(self, work: Callable[[], T]) -> None:
        self._job = BackgroundJob(self._name, lambda *_: work())

    def keep_up(self, work: Callable[[], T], is_live: bool) -> T | str | None:
        """Starts the work once after `forget`, or live again and again; and gives `take`."""
        now_s, job = time.monotonic(), self._job
        if (found := self.take()) is not None and job:
            self._due_s = max(self._due_s, now_s + min(_REST_FACTOR * job.cost_s, _MOST_REST_S))
        elif self._job is None and now_s >= self._due_s:
            self._due_s = now_s + _LIVE_EVERY_S if is_live else math.inf
            self.start(work)
        return found

    def forget(self) -> None:
        """Whatever is under way was for something that is no longer shown."""
        self._due_s = 0.0
        if self._job:
            self._job.cancelled.set()

    def take(self) -> T | str | None:
        """The result, or in words why there is none; once. A fault is raised here."""
        if (job := self._job) is None or job.is_busy:
            return None
        self._job = None
        if job.cancelled.is_set():
            return None
        if job.fault:
            raise job.fault
        return job.result if job.error is None else job.error


class JobDialog(QDialog):
    """A job with its progress and Cancel. `on_done` and `on_error` run on Qt's thread.

    Whoever shows its `fraction` and offers `cancel` elsewhere can do without the dialog.
    """

    ended = Signal()  # the thread has, cancelled or not

    def __init__(
        self,
        parent: QWidget,
        title: str,
        work: Work[Any],
        on_done: Callable[[Any], object],
        on_error: Callable[[str], object] | None = None,
        has_dialog: bool = True,
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(window_title(title))
        self.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)  # the keys may be flying
        self._bar = QProgressBar()
        self._bar.setMinimumWidth(320)
        cancel_button = button("Cancel", self.reject)
        column(
            self,
            row(label(one_line(title, 60)), margin=10),
            row(self._bar, cancel_button, margin=10),
        )
        self._on_done = on_done
        self._on_error = on_error or (lambda cause: inform(parent, title, cause))
        self._polls = 0 if has_dialog else _QUIET_POLLS
        self._job = BackgroundJob(title, work)
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)
        self._timer.start()

    @property
    def fraction(self) -> float:
        return self._job.fraction

    def reject(self) -> None:
        self.cancel()

    def cancel(self) -> None:
        """Neither `on_done` nor `on_error` is called after this."""
        self._job.cancelled.set()
        self.hide()

    def _poll(self) -> None:
        if self._job.is_busy:
            show_fraction(self._bar, self.fraction)
            self._polls += 1
            if self._polls == _QUIET_POLLS and not self._job.cancelled.is_set():
                show_dialog(self)
            return
        self._timer.stop()
        self.hide()
        self.deleteLater()
        self.ended.emit()
        if self._job.fault:
            logging.getLogger(__name__).error("a job failed", exc_info=self._job.fault)
        result, self._job.result = self._job.result, None
        if self._job.cancelled.is_set():
            return
        if self._job.error is None:
            self._on_done(result)
        else:
            self._on_error(self._job.error)
