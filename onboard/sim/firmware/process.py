"""A firmware's process, under its keeper, and the sockets that reach it."""

import json
import os
import select
import socket
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from onboard.common.errors import MavdeckError

LOOPBACK = "127.0.0.1"

_PATIENCE_S = 30.0
_BUFFER_BYTES = 1 << 21


class FirmwareProcess:
    """`folder` is its working folder. What it prints goes to `console.txt` there."""

    def __init__(self, title: str, folder: Path) -> None:
        from onboard.sim.firmware import keeper  # it imports what Windows lacks

        self.title, self.folder = title, folder
        folder.mkdir(parents=True, exist_ok=True)
        self._console = (folder / "console.txt").open("w+b")
        self._keeper_end, theirs = socket.socketpair()
        with theirs:
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", keeper.__file__],
                stdin=theirs.fileno(),
                stdout=self._console,
                stderr=subprocess.STDOUT,
                process_group=0,  # Ctrl-C is the simulator's
            )
        answer, descriptors, *_ = socket.recv_fds(self._keeper_end, 1, len(keeper.SOCKET_TYPES))
        self._sockets = [socket.socket(fileno=descriptor) for descriptor in descriptors]
        if not self._sockets:
            error = self._failure("cannot be started")
            self.close()
            raise error
        self.is_isolated = answer == keeper.ISOLATED
        for each in self._sockets:
            each.set_inheritable(False)
            each.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            each.bind((LOOPBACK, 0))
            each.setblocking(False)
        self.server, self.datagrams, self._spare = self._sockets
        self.server.listen()

    @property
    def number(self) -> int:
        """No other that runs now has the same."""
        return self._keeper.pid

    def free_port(self) -> int:
        """One, for the program to bind."""
        with self._spare:
            return port_of(self._spare)

    def start(
        self, command: Sequence[object], variables: Mapping[str, str], litter: Iterable[object]
    ) -> None:
        """`litter` is removed when it ends, also if the simulator was killed."""
        order = {
            "command": list(map(str, command)),
            "folder": str(self.folder),
            "variables": variables,
            "litter": list(map(str, litter)),
        }
        self._keeper_end.sendall(json.dumps(order).encode() + b"\n")

    def keep_from_preempting(self, thread_name: str) -> None:
        """That thread of the program no longer displaces the one that wakes it. On Linux."""
        with suppress(OSError):
            children = Path(f"/proc/{self.number}/task/{self.number}/children").read_text()
            for thread in Path(f"/proc/{children.strip()}/task").iterdir():
                if (thread / "comm").read_text().strip() == thread_name:
                    os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))

    def accept(self) -> socket.socket:
        connection = self.server.accept()[0]
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setblocking(False)
        self._sockets.append(connection)
        return connection

    def restart(self) -> None:
        self._keeper_end.sendall(b"r")

    def has_data(self, source: socket.socket, within_s: float) -> bool:
        """Raises if the program has ended."""
        ready = select.select([source, self._keeper_end], [], [], within_s)[0]
        if self._keeper_end in ready:
            raise self._failure(self._keeper_end.recv(200).decode() or "was killed")
        return bool(ready)

    def wait_for(self, source: socket.socket) -> None:
        if not self.has_data(source, _PATIENCE_S):
            raise self._failure(f"has not answered for {_PATIENCE_S:g} s")

    def ending(self) -> MavdeckError:
        """For when it has closed a connection."""
        deadline_s = time.monotonic() + 2.0
        while time.monotonic() < deadline_s:
            self.has_data(self._keeper_end, 0.1)
        return self._failure("has left the simulation")

    def close(self) -> None:
        self._keeper_end.close()
        self._keeper.wait()
        self._console.close()
        for each in self._sockets:
            each.close()

    def _failure(self, what: str) -> MavdeckError:
        self._console.seek(max(self._console.seek(0, 2) - 400, 0))
        lines = self._console.read().decode(errors="replace").strip().splitlines()
        last_words = f"; its last words: {lines[-1].strip()}" if lines else ""
        return MavdeckError(f"{self.title} {what}{last_words}")


def port_of(bound: socket.socket) -> int:
    return int(bound.getsockname()[1])
