"""`status.json`, by which a program on the vehicle learns that the agent lives, and is armed."""

import contextlib
import json
import os
import threading
import time
from pathlib import Path
from typing import Any

VERSION = 1
_PERIOD_S = 1.0


class StatusFile:
    """Written on a thread, and only with what the control loop posts: a loop that hangs shows."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path = path
        self._content: dict[str, Any] = {}
        self._gist: tuple[object, ...] = ()
        self._due_s = 0.0
        self._is_closed = False
        self._posted = threading.Event()
        self._thread = threading.Thread(target=self._work, name="status", daemon=True)
        self._thread.start()

    def is_due(self, now_s: float, *gist: object) -> bool:
        """Each second, and whenever `gist` changes."""
        if now_s < self._due_s and gist == self._gist:
            return False
        self._due_s, self._gist = now_s + _PERIOD_S, gist
        return True

    def post(self, **content: Any) -> None:
        self._content = {"version": VERSION, "pid": os.getpid(), "unix_s": time.time(), **content}
        self._posted.set()

    def close(self) -> None:
        self._is_closed = True
        self.post(**self._content | {"state": "stopped", "unix_s": time.time()})
        self._thread.join(2.0)

    def _work(self) -> None:
        draft, content = self._path.with_suffix(".new"), self._content
        while not (self._is_closed and content.get("state") == "stopped"):
            self._posted.wait()
            self._posted.clear()
            content = self._content
            # Not synced: it means nothing after a power cut, and would wear an SD card.
            with contextlib.suppress(OSError):
                draft.write_text(json.dumps(content) + "\n", encoding="utf-8")
                draft.replace(self._path)
