"""Both directions of a connection as a `.tlog`. Trouble with the disk never stops the link."""

import contextlib
import io
import itertools
import time
from pathlib import Path

from onboard.protocol.tlog import tlog_record

_FLUSH_EVERY_S = 0.25
_MAX_WAITING_BYTES = 32 << 20


class Recorder:
    """What cannot be written waits in memory, and is written once there is room again."""

    def __init__(self, folder: Path, start_unix_s: float) -> None:
        self.path: Path | None = None
        self.problem: str | None = None
        self._folder = folder
        self._start_unix_s = start_unix_s
        self._file: io.RawIOBase | None = None
        self._waiting = bytearray()
        self._dropped = 0
        self._flushed_s = 0.0
        self._flush()

    def add(self, t_s: float, frame: bytes, outgoing: bool) -> None:
        if len(self._waiting) < _MAX_WAITING_BYTES:
            self._waiting += tlog_record(self._start_unix_s + t_s, frame, outgoing)
        else:
            self._dropped += 1

    def tick(self, now_s: float) -> None:
        if now_s - self._flushed_s >= _FLUSH_EVERY_S:
            self._flushed_s = now_s
            self._flush()

    def close(self) -> None:
        self._flush()
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()

    def _flush(self) -> None:
        try:
            self._file = self._file or self._create()
            while self._waiting and (written := self._file.write(bytes(self._waiting[: 1 << 20]))):
                del self._waiting[:written]
        except OSError as error:
            self.problem = f"cannot record to {self.path or self._folder}: {error.strerror}"
        else:
            gap = f"{self._dropped} messages are missing from the recording"
            self.problem = gap if self._dropped else None

    def _create(self) -> io.RawIOBase:
        self._folder.mkdir(parents=True, exist_ok=True)
        date = time.strftime("%Y-%m-%d_%H-%M-%S", time.localtime(self._start_unix_s))
        for number in itertools.count(1):
            path = self._folder / (f"{date}.tlog" if number == 1 else f"{date}_{number}.tlog")
            with contextlib.suppress(FileExistsError):
                file = path.open("xb", buffering=0)
                break
        self.path = path
        return file
