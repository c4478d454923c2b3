"""Runs one program off the network, and ends it when the simulator ends, however that happens.

It is a script, with a socket to the simulator as its stdin. It enters a network namespace that has
loopback alone, where the system allows one, and sends out sockets that were made in there. Then it
reads a line of JSON that says what to run, and what to remove afterwards. A further
byte ends the program and runs it again.
"""

import contextlib
import ctypes
import fcntl
import json
import os
import resource
import select
import shutil
import signal
import socket
import struct
import subprocess
import sys
from pathlib import Path

ISOLATED, EXPOSED = b"i", b"e"
SOCKET_TYPES = (socket.SOCK_STREAM, socket.SOCK_DGRAM, socket.SOCK_DGRAM)

_NEW_NETWORK, _NEW_USER = 0x4000_0000, 0x1000_0000
_SET_INTERFACE_FLAGS, _UP_AND_RUNNING = 0x8914, 0x41
_SIGNAL_AT_PARENTS_DEATH, _DROP_CAPABILITY, _MAY_RAISE_PRIORITY = 1, 24, 23


def _isolate() -> bool:
    if sys.platform != "linux":
        return False
    libc, user, group = ctypes.CDLL(None), os.geteuid(), os.getegid()
    if libc.unshare(_NEW_NETWORK):  # only root may do so without a user namespace
        if not _can_have_user_namespace(user, group):
            return False
        _enter_user_namespace(user, group)
    _raise_loopback()
    return True


def _can_have_user_namespace(user: int, group: int) -> bool:
    """Tried in a child: some systems grant one in which nothing may be done, and it is for good."""
    if (child := os.fork()) == 0:
        try:
            _enter_user_namespace(user, group)
            _raise_loopback()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


def _enter_user_namespace(user: int, group: int) -> None:
    if ctypes.CDLL(None).unshare(_NEW_USER | _NEW_NETWORK):
        raise PermissionError
    maps = {"setgroups": "deny", "uid_map": f"{user} {user} 1", "gid_map": f"{group} {group} 1"}
    for name, text in maps.items():
        Path("/proc/self", name).write_text(text)


def _raise_loopback() -> None:
    with socket.socket() as any_socket:
        request = struct.pack("16sH22x", b"lo", _UP_AND_RUNNING)
        fcntl.ioctl(any_socket, _SET_INTERFACE_FLAGS, request)


def _confine() -> None:
    """With real-time priority, which PX4 takes if it may, its threads can freeze the desktop."""
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        prctl(_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL, 0, 0, 0)
        prctl(_DROP_CAPABILITY, _MAY_RAISE_PRIORITY, 0, 0, 0)
        resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))


def _run(command: list[str], folder: str, simulator: socket.socket) -> int | None:
    """None if it is to run again."""
    program = subprocess.Popen(
        command, cwd=folder, stdin=subprocess.DEVNULL, process_group=0, preexec_fn=_confine
    )
    try:
        while program.poll() is None and not select.select([simulator], [], [], 0.2)[0]:
            pass
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(program.pid, signal.SIGKILL)  # with the shell of its start-up script
    code = program.wait()
    return None if select.select([simulator], [], [], 0)[0] and simulator.recv(1) else code


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    simulator = socket.socket(fileno=0)
    answer = ISOLATED if _isolate() else EXPOSED
    made = [socket.socket(type=kind) for kind in SOCKET_TYPES]
    socket.send_fds(simulator, [answer], [each.fileno() for each in made])
    for each in made:
        each.close()
    if not (line := simulator.makefile().readline()):
        return
    order = json.loads(line)
    os.environ.update(order["variables"])
    try:
        while (code := _run(order["command"], order["folder"], simulator)) is None:
            pass
        ending = f"was killed by signal {-code}" if code < 0 else f"has ended with status {code}"
    except OSError as error:
        ending = f"cannot be run: {error.strerror}"
    finally:
        for path in order["litter"]:
            shutil.rmtree(path, ignore_errors=True)
            with contextlib.suppress(OSError):
                Path(path).unlink()
    with contextlib.suppress(OSError):
        simulator.sendall(ending.encode())


if __name__ == "__main__":
    main()
