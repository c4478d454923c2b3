"""Messages to and from the station: a line of JSON each, then `size` bytes."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

from .layout import Failure

_TICK_S = 1.0
_CONSENT_S = 20.0


class StationChannel:
    def __init__(self) -> None:
        self._inbox: queue.Queue[dict[str, Any] | None] = queue.Queue()
        self._gone = threading.Event()
        self._writing = threading.Lock()
        self.is_busy = False
        for work in (self._listen, self._tick):
            threading.Thread(target=work, daemon=True).start()

    def receive(self, patience_s: float) -> dict[str, Any] | None:
        """None once the station has gone."""
        with contextlib.suppress(queue.Empty):
            if not self._gone.is_set():
                return self._inbox.get(timeout=patience_s)
        self._gone.set()
        return None

    def send(self, data: bytes = b"", **message: object) -> None:
        """Never fails: what has begun must be finished or undone, with or without the station."""
        line = f"\nMAVDECK {json.dumps({**message, 'size': len(data)})}\n".encode()
        with self._writing, contextlib.suppress(OSError):
            sys.stdout.buffer.write(line + data)
            sys.stdout.buffer.flush()

    def check(self) -> None:
        if self._gone.is_set():
            raise Failure("the connection was cut")

    def require_consent(self) -> None:
        """Shows that the station is still there, even if the network has dropped silently."""
        self.send(consent=True)
        self.receive(_CONSENT_S)
        self.check()

    def run(self, command: list[str], output: Path, **environment: str) -> bool:
        """In the folder of `output`, and only for as long as the station waits."""
        with output.open("wb") as file:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=output.parent,
                env=os.environ | environment,
            )
        while process.poll() is None:
            if self._gone.wait(0.05):
                process.kill()
                process.wait()
        self.check()
        return process.returncode == 0

    def _listen(self) -> None:
        with contextlib.suppress(OSError, ValueError):
            while True:
                request = json.loads(sys.stdin.buffer.readline())
                if size := request.pop("size", 0):
                    request["data"] = sys.stdin.buffer.read(size)
                self._inbox.put(request)
        self._gone.set()
        self._inbox.put(None)

    def _tick(self) -> None:
        while True:
            time.sleep(_TICK_S)
            if self.is_busy:
                self.send()
