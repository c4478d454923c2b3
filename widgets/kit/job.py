"""Long work on a thread, with progress and a way to cancel."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QDialog, QProgressBar, QWidget

from onboard.common.errors import MavdeckError
from widgets.kit.controls import button, column, label, one_line, row
from widgets.kit.dialogs import inform, show_dialog, window_title

Work = Callable[[Callable[[float], None], threading.Event], Any]

_POLL_MS = 40
_QUIET_POLLS = 6  # quick work shows no dialog


def show_fraction(bar: QProgressBar, fraction: float) -> None:
    """Work that cannot tell how far it is shows that it goes on."""
    bar.setMaximum(100 if 0 < fraction < 1 else 0)
    bar.setValue(round(100 * fraction))


class Job(QDialog):
    """`work(progress, cancel)` runs on the thread; `on_done` and `on_error` on Qt's.

    Whoever shows its `fraction` and offers `cancel` elsewhere can do without the dialog.
    """

    ended = Signal()  # the thread has, cancelled or not

    def __init__(
        self,
        parent: QWidget,
        title: str,
        work: Work,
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
        self._cancel = threading.Event()
        self.fraction = 0.0
        self._polls = 0 if has_dialog else _QUIET_POLLS
        self._result: Any = None
        self._error: str | None = None
        self._thread = threading.Thread(target=self._run, args=(work,), name=title, daemon=True)
        self._thread.start()
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)
        self._timer.start()

    def reject(self) -> None:
        self.cancel()

    def cancel(self) -> None:
        """Neither `on_done` nor `on_error` is called after this."""
        self._cancel.set()
        self.hide()

    def _run(self, work: Work) -> None:
        try:
            self._result = work(lambda fraction: setattr(self, "fraction", fraction), self._cancel)
        except (MavdeckError, OSError) as error:
            self._error = str(error)
        except Exception as error:
            logging.getLogger(__name__).exception("a job failed")
            self._error = f"unexpected fault: {error!r}"

    def _poll(self) -> None:
        if self._thread.is_alive():
            show_fraction(self._bar, self.fraction)
            self._polls += 1
            if self._polls == _QUIET_POLLS and not self._cancel.is_set():
                show_dialog(self)
            return
        self._timer.stop()
        self.hide()
        self.deleteLater()
        self.ended.emit()
        result, self._result = self._result, None
        if self._cancel.is_set():
            return
        if self._error is None:
            self._on_done(result)
        else:
            self._on_error(self._error)
