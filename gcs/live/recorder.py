"""Both directions of a connection as a `.tlog`. Trouble with the disk never stops the link."""

import contextlib
import io
import itertools
import os
import threading
import time
from pathlib import Path

from onboard.protocol.tlog import tlog_record

_FLUSH_EVERY_S = 0.25
_SYNC_EVERY_S = 10.0  # the most that a flat laptop battery loses
_MAX_WAITING_BYTES = 32 << 20


class TlogRecorder:
    """It writes on a thread of its own. What cannot be written waits in memory for room."""

    def __init__(self, folder: Path, start_unix_s: float) -> None:
        self.path: Path | None = None
        self.problem: str | None = None
        self._folder = folder
        self._start_unix_s = start_unix_s
        self._file: io.RawIOBase | None = None
        self._waiting = bytearray()
        self._dropped = 0
        self._closing = threading.Event()
        self._flush()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add(self, t_s: float, frame: bytes, outgoing: bool) -> None:
        if len(self._waiting) < _MAX_WAITING_BYTES:
            self._waiting += tlog_record(self._start_unix_s + t_s, frame, outgoing)
        else:
            self._dropped += 1

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        synced_s = time.monotonic()
        while not self._closing.wait(_FLUSH_EVERY_S):
            self._flush()
            if self._file and time.monotonic() - synced_s > _SYNC_EVERY_S:
                synced_s = time.monotonic()
                with contextlib.suppress(OSError):
                    os.fsync(self._file.fileno())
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
