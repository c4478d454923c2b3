"""What `--out` leaves of a simulated flight."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from onboard.common.errors import MavdeckError
from onboard.common.files import write_atomically
from onboard.common.stored import require_replaceable
from onboard.common.terminal import strict_json
from onboard.geometry.tum import tum_line
from onboard.notices import Severity
from onboard.protocol.framing import Parser
from onboard.protocol.signing import holds_key
from onboard.protocol.tlog import tlog_record
from onboard.sim.radio_link import RadioLink
from onboard.sim.simulation import SUMMARY_VERSION, Simulation

_POSE_PERIOD_S = 0.05
_FLUSH_PERIOD_S = 0.5


def _as_file(name: str) -> str:
    return quote(name, safe="")[:100]


class FlightFiles:
    """The log holds all that the vehicle sent and received, whatever the radio then lost."""

    def __init__(
        self, folder: Path, simulation: Simulation, radio: RadioLink, start_unix_s: float
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "summary.json").unlink(missing_ok=True)  # it would outlast a killed flight
        self._folder = folder
        self._simulation = simulation
        self._start_unix_s = start_unix_s
        with ExitStack() as files:
            self._tlog = files.enter_context((folder / "flight.tlog").open("wb"))
            self._truth = files.enter_context((folder / "truth.tum").open("w"))
            self._estimate = files.enter_context((folder / "estimate.tum").open("w"))
            tracks = simulation.agent.estimators.tracks
            names = list(tracks) if len(tracks) > 1 else []
            self._tracks = {
                name: files.enter_context((folder / f"estimate-{_as_file(name)}.tum").open("w"))
                for name in names
            }
            self._files = files.pop_all()
        self._all: list[IO[Any]] = [self._tlog, self._truth, self._estimate, *self._tracks.values()]
        self._tracked_s = dict.fromkeys(self._tracks, -1.0)
        self._failure: str | None = None
        self._uplink_parser = Parser()
        self._pose_due_s = self._flush_due_s = 0.0
        self._estimated_s = -1.0
        radio.on_sent = self._log
        radio.on_received = self._log_uplink
        simulation.on_stand_in = lambda frame: self._log(frame, from_station=True)

    @staticmethod
    def require_room(folder: Path) -> None:
        require_replaceable(folder / "summary.json", SUMMARY_VERSION)

    def note_step(self) -> None:
        now_s = self._simulation.t_s
        if now_s + 1e-9 < self._pose_due_s:
            return
        self._pose_due_s += _POSE_PERIOD_S
        truth, state = self._simulation.plant.truth, self._simulation.agent.state
        self._write(self._truth, tum_line(truth.t_s, truth.position_world_m, truth.q_world_body))
        if state.has_attitude and state.t_s > self._estimated_s:
            self._estimated_s = state.t_s
            line = tum_line(state.t_s, state.position_world_m, state.q_world_body)
            self._write(self._estimate, line)
        for name, track in self._tracks.items():
            fix = self._simulation.agent.estimators.tracks[name].pose
            if fix and fix.t_s > self._tracked_s[name]:
                self._tracked_s[name] = fix.t_s
                self._write(track, tum_line(fix.t_s, fix.position_world_m, fix.q_world_body))
        if now_s >= self._flush_due_s:
            self._flush_due_s = now_s + _FLUSH_PERIOD_S
            for file in self._all:
                self._attempt(file, file.flush)

    def close(self) -> None:
        for file in self._all:
            self._attempt(file, file.flush)
        with suppress(OSError):  # what could not be flushed fails once more
            self._files.close()
        if self._failure:
            raise MavdeckError(self._failure)
        summary = strict_json(self._simulation.summary(), indent=2)
        write_atomically(self._folder / "summary.json", summary + "\n")

    def _write(self, file: IO[Any], content: str | bytes) -> None:
        self._attempt(file, file.write, content)

    def _attempt(self, file: IO[Any], action: Callable[..., object], *arguments: object) -> None:
        """A full disk ends the recording, and not the flight."""
        try:
            if self._failure is None:
                action(*arguments)
        except OSError as error:
            self._failure = f"cannot write {file.name}: {error.strerror}"
            self._simulation.agent.notify(Severity.ERROR, f"Not recording: {error.strerror}")

    def _log(self, frame: bytes, from_station: bool = False) -> None:
        unix_s = self._start_unix_s + self._simulation.t_s
        self._write(self._tlog, tlog_record(unix_s, frame, from_station))

    def _log_uplink(self, data: bytes) -> None:
        for message in self._uplink_parser.feed(data):
            if not holds_key(message):
                self._log(message.raw, from_station=True)
