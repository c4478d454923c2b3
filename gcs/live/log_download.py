"""An on-board log into a file. What has arrived is kept in FILE.part, and a later run goes on."""

import os
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from gcs.live.onboard_logs import BLOCK_BYTES, LogEntry, OnboardLogs
from gcs.live.request import Request, RequestState
from gcs.live.service import VehicleView
from gcs.telemetry.flight import Flight
from onboard.common.errors import MavdeckError
from onboard.common.files import require_writable

_SAMPLES = 12
_FRESH_S = 1.0
_POLL_S = 0.02


def part_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.part")


def usual_name(flight: Flight, entry: LogEntry) -> str:
    """For its file. Ids shift, so the date is preferred."""
    date = (
        date_text(entry).replace(":", "-").replace(" ", "_")
        if entry.time_unix_s
        else f"log{entry.id}"
    )
    vehicle = f"{flight.autopilot.name.lower()}{flight.system}"
    return f"{vehicle}_{date}_{entry.size_bytes}{flight.firmware.log_suffix}"


def size_text(size_bytes: float) -> str:
    if size_bytes < 1e3:
        return f"{size_bytes:.0f} B"
    return f"{size_bytes / 1e6:.2f} MB" if size_bytes >= 1e6 else f"{size_bytes / 1e3:.1f} kB"


def date_text(entry: LogEntry) -> str:
    known_s = entry.time_unix_s
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(known_s)) if known_s else "unknown"


def _require(request: Request) -> None:
    if request.state is not RequestState.CONFIRMED:
        raise MavdeckError(request.detail)


def list_logs(vehicle: VehicleView) -> list[LogEntry]:
    """The oldest first. It waits for them."""
    listing = vehicle.service(OnboardLogs).list()
    while listing.wait(_POLL_S) is RequestState.PENDING:
        pass  # in slices, so that Ctrl-C works on Windows
    if listing.state is not RequestState.CONFIRMED:
        raise MavdeckError(f"cannot list the logs: {listing.detail}")
    return listing.entries


class LogDownload:
    """It writes on the thread that runs it, so that a slow disk never holds up the link."""

    def __init__(
        self, vehicle: VehicleView, entry: LogEntry, path: Path, patience_s: float = 30.0
    ) -> None:
        self.entry, self.path = entry, path
        self.done_bytes = self.resumed_bytes = 0
        self.is_done = False
        self.is_growing = False  # the autopilot is still writing it
        self._vehicle, self._began_s = vehicle, vehicle.now_s
        self._logs = vehicle.service(OnboardLogs)
        self._patience_s = patience_s
        self._request: Request | None = None

    @property
    def fraction(self) -> float:
        return self.done_bytes / max(self.entry.size_bytes, 1)

    def describe(self) -> str:
        """How far it is, and how long the rest will take."""
        text = f"{size_text(self.done_bytes)} of {size_text(self.entry.size_bytes)}"
        elapsed_s, fetched = (
            self._vehicle.now_s - self._began_s,
            self.done_bytes - self.resumed_bytes,
        )
        if elapsed_s < 1 or fetched <= 0:
            return text
        left_s = round((self.entry.size_bytes - self.done_bytes) * elapsed_s / fetched)
        left = f"{left_s} s" if left_s < 100 else f"{round(left_s / 60)} min"
        return f"{text}, {size_text(fetched / elapsed_s)}/s, {left} left"

    def run(self, goes_on: Callable[[], bool] = lambda: True) -> bool:
        """Whether it came to the end. `goes_on` is asked often, and may show the progress."""
        with closing(self.steps()) as steps:
            for _ in steps:
                if not goes_on():
                    return False
                time.sleep(_POLL_S)
        return True

    def steps(self) -> Generator[None, None, None]:
        """It yields whenever it has to wait for the vehicle."""
        require_writable(self.path)
        self._began_s = self._vehicle.now_s
        target = Path(os.path.realpath(self.path))
        if target.exists() and not target.is_file():
            raise MavdeckError(f"cannot write {self.path}: it is not a plain file")
        part = part_of(target)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with part.open("a+b") as file:
                if self._vehicle.now_s - self._logs.listed_s > _FRESH_S:
                    yield from self._find_again()
                yield from self._resume(file)
                yield from self._fetch_rest(file)
                # ArduPilot lists its newest log while still open, and closes it when it is read.
                if (yield from self._has_grown()):
                    self._cut(file, self.done_bytes // BLOCK_BYTES)
                    yield from self._fetch_rest(file)
                    self.is_growing = yield from self._has_grown()
                file.flush()
                os.fsync(file.fileno())
            part.replace(target)
            self.is_done = True
        except OSError as error:
            raise MavdeckError(f"cannot write {part}: {error.strerror}") from error
        except MavdeckError as error:
            kept = "; download it again to go on from there" * bool(self.done_bytes)
            stage = f"stopped at {size_text(self.done_bytes)}" if kept else "was not downloaded"
            raise MavdeckError(f"log {self.entry.id} {stage}: {error}{kept}") from error
        finally:
            if self._request:
                self._request.finish(RequestState.SUPERSEDED, "it was stopped")
            if part.is_file() and not part.stat().st_size:
                part.unlink()

    def _resume(self, file: BinaryIO) -> Iterator[None]:
        """Ids shift and dates are often unknown, so the content must show that it is this log."""
        size = file.seek(0, os.SEEK_END)
        held = size // BLOCK_BYTES if size <= self.entry.size_bytes else 0
        blocks = sorted({(held - 1) * n // _SAMPLES for n in range(_SAMPLES + 1)}) if held else []
        theirs: list[bytes] = []
        yield from self._fetch([range(block, block + 1) for block in blocks], theirs.append)
        for block, data in zip(blocks, theirs, strict=True):
            file.seek(block * BLOCK_BYTES)
            if file.read(BLOCK_BYTES) != data:
                held = 0
        self._cut(file, held)
        self.resumed_bytes = self.done_bytes

    def _cut(self, file: BinaryIO, blocks: int) -> None:
        self.done_bytes = file.truncate(blocks * BLOCK_BYTES)

    def _fetch_rest(self, file: BinaryIO) -> Iterator[None]:
        def write(data: bytes) -> None:
            self.done_bytes += file.write(data)

        yield from self._fetch([range(self.done_bytes // BLOCK_BYTES, self.entry.blocks)], write)

    def _fetch(self, blocks: list[range], take: Callable[[bytes], None]) -> Iterator[None]:
        if not any(blocks):
            return
        self._request = read = self._logs.read(self.entry, blocks, self._patience_s)
        while read.pending or read.arrived:
            while read.arrived:
                take(read.arrived.popleft())
            if read.pending:
                yield
        _require(read)

    def _list(self) -> Generator[None, None, list[LogEntry]]:
        self._request = listing = self._logs.list()
        while listing.pending:
            yield
        _require(listing)
        return listing.entries

    def _find_again(self) -> Iterator[None]:
        """Its id may have passed to another log since it was listed."""
        entries, wanted = (yield from self._list()), self.entry
        same = [entry for entry in entries if entry[1:] == wanted[1:]]
        if wanted not in entries and len(same) != 1:
            raise MavdeckError("the vehicle's logs have changed, so list them again")
        self.entry = wanted if wanted in entries else same[0]

    def _has_grown(self) -> Generator[None, None, bool]:
        for entry in (yield from self._list()):
            if entry.id == self.entry.id and entry.size_bytes > self.entry.size_bytes:
                self.entry = entry
                return True
        return False
