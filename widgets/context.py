"""What every view is looking at."""

import time

from PySide6.QtCore import QObject, Signal

from gcs.health import Indicator, Tone
from gcs.live import Connection, Vehicle
from gcs.logs.playback import Playback
from gcs.plotting.selection import PlotSelection
from gcs.session import Session
from gcs.telemetry.flight import Flight

_ANNOUNCEMENT_S = 8.0


class Context(QObject):
    flight_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.session: Session | None = None
        self.flight: Flight | None = None
        self.now_s = 0.0  # of the frame being drawn, so that all views agree
        self.cursor_s: float | None = None  # the time under the pointer, in any plot
        self.plots = PlotSelection()
        self._announcement: tuple[float, Indicator] | None = None

    @property
    def vehicle(self) -> Vehicle | None:
        """What takes commands. In playback there is none."""
        if self.flight is not None and isinstance(self.session, Connection):
            return self.session.vehicle(self.flight)
        return None

    @property
    def playback(self) -> Playback | None:
        return self.session if isinstance(self.session, Playback) else None

    @property
    def announcement(self) -> Indicator | None:
        if self._announcement and time.monotonic() < self._announcement[0]:
            return self._announcement[1]
        return None

    def announce(self, text: str, tone: Tone = Tone.WARNING) -> None:
        """Say something of the station's own in the alert line."""
        self._announcement = (time.monotonic() + _ANNOUNCEMENT_S, Indicator(text, tone))

    def set_session(self, session: Session | None) -> None:
        """Views let go of the old session before it closes, so that they can still send."""
        old = self.session
        self.select(None)
        self.session, self._announcement = session, None
        if old is not None:
            old.close()
        self.advance()

    def select(self, flight: Flight | None) -> None:
        if flight is not self.flight:
            self.flight, self.cursor_s = flight, None
            self.flight_changed.emit()

    def advance(self) -> None:
        self.now_s = self.session.now_s() if self.session else 0.0
        if self.flight is None and self.session and (flights := self.session.flights()):
            self.select(flights[0])
