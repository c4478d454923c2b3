"""What every view is looking at."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from PySide6.QtCore import QObject, Signal

from gcs.live import Connection, Vehicle
from gcs.live.limits import FlightLimits
from gcs.live.missions import MissionClient
from gcs.live.simulator import DatasetConnection, SimulatorConnection
from gcs.logs.playback import Playback
from gcs.missions.draft import Draft
from gcs.missions.mission import Mission
from gcs.telemetry.flight import ERROR, INFO, WARNING, Event, EventKind, Flight
from gcs.telemetry.session import Session
from gcs.views.health import Indicator, Tone
from gcs.views.plots.selection import PlotSelection

_ANNOUNCEMENT_S = 8.0
_MAX_NOTES = 200
_SEVERITIES = {Tone.DANGER: ERROR, Tone.WARNING: WARNING, Tone.GOOD: INFO}


class Context(QObject):
    flight_changed = Signal()
    panel_wanted = Signal(str)
    panel_swapped = Signal(str, str)  # the first is wanted in the place of the second

    def __init__(self) -> None:
        super().__init__()
        self.session: Session | None = None
        self.flight: Flight | None = None
        self.now_s = 0.0  # of the frame being drawn, so that all views agree
        self.cursor_s: float | None = None  # the time under the pointer, in any plot
        self.plots = PlotSelection()
        self.limits = FlightLimits()
        self.saved_mission = Mission()  # as it was last read from a file, or written to one
        self.notes: list[Event] = []  # what was announced in this session, oldest first
        self.faults: set[tuple[str, type]] = set()
        self._draft = Draft()
        self._announcement: tuple[float, Indicator] | None = None

    @property
    def flights(self) -> list[Flight]:
        return self.session.flights() if self.session else []

    @property
    def is_starting(self) -> bool:
        """A simulator is loading or compiling."""
        session = self.session
        return isinstance(session, SimulatorConnection) and not (self.flight or session.failure)

    @property
    def draft(self) -> Draft:
        """The mission being edited. It outlives a change of vehicle; only its origin follows."""
        draft, vehicle = self._draft, self.vehicle
        is_needed = draft.mission.items or draft.mission.fence
        draft.origin = (
            vehicle.service(MissionClient).recipient.origin if vehicle and is_needed else None
        )
        return draft

    @property
    def has_unsaved_draft(self) -> bool:
        return self._draft.mission not in (self.saved_mission, Mission())

    @property
    def vehicle(self) -> Vehicle | None:
        """What takes commands. A log or a data set has none."""
        session = self.session
        if isinstance(session, DatasetConnection) or not (
            isinstance(session, Connection) and self.flight
        ):
            return None
        vehicle = session.vehicle(self.flight)
        vehicle.limits = self.limits
        return vehicle

    @property
    def playback(self) -> Playback | None:
        return self.session if isinstance(self.session, Playback) else None

    @property
    def announcement(self) -> Indicator | None:
        if self._announcement and time.monotonic() < self._announcement[0]:
            return self._announcement[1]
        return None

    def announce(self, text: str, tone: Tone = Tone.WARNING) -> None:
        """Say something of the station's own in the alert line. Unless plain, Messages keeps it."""
        self._announcement = (time.monotonic() + _ANNOUNCEMENT_S, Indicator(text, tone))
        if tone in _SEVERITIES and not (self.notes and self.notes[-1].text == text):
            note = Event(self.now_s, EventKind.LINK, text, _SEVERITIES[tone])
            self.notes = [*self.notes[-_MAX_NOTES:], note]

    @contextmanager
    def guard(self, part: str) -> Iterator[None]:
        """One view's fault must not stop the others in flight."""
        try:
            yield
        except Exception as error:
            self.report_fault(part, error)

    def report_fault(self, part: str, error: BaseException) -> None:
        """Once, or it would hide the vehicle's own warnings."""
        if (part, type(error)) not in self.faults:
            self.faults.add((part, type(error)))
            logging.getLogger(__name__).error("fault in %s", part, exc_info=error)
            self.announce(f"Fault in {part}: {error!r}", Tone.DANGER)

    def set_session(self, session: Session | None) -> None:
        """Views let go of the old session before it closes, so that they can still send."""
        old = self.session
        self.select(None)
        self.session, self._announcement, self.notes = session, None, []
        if old is not None:
            old.close()
        self.advance()

    def select(self, flight: Flight | None) -> None:
        if flight is not self.flight:
            self.flight, self.cursor_s = flight, None
            self.flight_changed.emit()

    def advance(self) -> None:
        self.now_s = self.session.now_s() if self.session else 0.0
        if self.flight is None and (flights := self.flights):
            self.select(flights[0])
