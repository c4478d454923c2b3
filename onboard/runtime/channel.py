"""Whole messages between two of the agent's processes. Neither ever waits for the other to read."""

import json
import os
import select
import socket
import struct
import subprocess
import sys
from typing import Any

_LENGTH = struct.Struct("<I")
_MAX_BYTES = 256 << 20  # of a message, and of all that waits to be sent
_READ_BYTES = 1 << 18

# The child takes its parent's module path, which a deployed release sets up by hand.
_BOOTSTRAP = (
    "import json, os, runpy, sys; sys.path[:] = json.loads(os.environ.pop('MAVDECK_PATH')); "
    "runpy.run_module(sys.argv[1], run_name='__main__')"
)


class Channel:
    """Once either end has closed or died, `is_open` is false and nothing more is sent."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        if connection.family == socket.AF_INET:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.is_open = True
        self._socket = connection
        self._inbox, self._outbox = bytearray(), bytearray()

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, message: bytes) -> None:
        if len(self._outbox) > _MAX_BYTES:
            self.close()
        if self.is_open:
            self._outbox += _LENGTH.pack(len(message)) + message
            self._flush()

    def receive(self, timeout_s: float | None = 0.0) -> list[bytes]:
        """It may return early, and with nothing."""
        if self.is_open and timeout_s != 0.0:
            select.select([self], [self] if self._outbox else [], [], timeout_s)
        self._flush()
        try:
            while self.is_open and len(self._inbox) <= _MAX_BYTES:
                data = self._socket.recv(_READ_BYTES)
                self._inbox += data
                if not data:
                    self.close()
        except BlockingIOError:
            pass
        except OSError:
            self.close()
        return self._whole_messages()

    def close(self) -> None:
        self.is_open = False
        self._socket.close()

    def _whole_messages(self) -> list[bytes]:
        messages, at, inbox = [], 0, self._inbox
        while len(inbox) - at >= _LENGTH.size:
            (length,) = _LENGTH.unpack_from(inbox, at)
            if length > _MAX_BYTES - _LENGTH.size:
                self.close()
            if len(inbox) < (end := at + _LENGTH.size + length):
                break
            messages.append(bytes(inbox[at + _LENGTH.size : end]))
            at = end
        del inbox[:at]
        return messages

    def _flush(self) -> None:
        try:
            while self.is_open and self._outbox:
                del self._outbox[: self._socket.send(self._outbox)]
        except BlockingIOError:
            pass
        except OSError:
            self._outbox.clear()  # what the other end sent before it closed can still be read


def start_module(module: str, *words: str, **options: Any) -> "subprocess.Popen[bytes]":
    """`options` are Popen's."""
    flags = ["-u"] + ["-I"] * sys.flags.isolated + ["-S"] * sys.flags.no_site
    flags += ["-X", "utf8"] * sys.flags.utf8_mode
    path = json.dumps([os.path.abspath(entry) for entry in sys.path])  # noqa: PTH100
    return subprocess.Popen(
        [sys.executable, *flags, "-c", _BOOTSTRAP, module, *words],
        env=os.environ | {"MAVDECK_PATH": path},
        **options,
    )
