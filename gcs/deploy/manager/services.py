"""What keeps the agent running: systemd where we may use it, or else a plain supervisor."""

import contextlib
import hashlib
import os
import pwd
import signal
import subprocess
import time

from .launcher import STOP_PATIENCE_S
from .layout import Failure, InstallLayout, Lock, replace_file

_UNIT = """\
[Unit]
Description=Mavdeck agent
After=network.target
StartLimitIntervalSec=0

[Service]
{user}ExecStart={command}
Restart=always
RestartSec=1
TimeoutStopSec={patience_s}
WatchdogSec=5
WatchdogSignal=SIGKILL
# The route between radio and autopilot must outlive the loop. It ends by itself.
KillMode=process

[Install]
WantedBy={target}.target
"""


def _end(lock: Lock, patience_s: float) -> None:
    if not (pid := lock.holder().get("pid")):
        return
    for number in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)
        give_up_s = time.monotonic() + patience_s
        while time.monotonic() < give_up_s:
            if lock.holder().get("pid") != pid:
                return
            time.sleep(0.02)
    raise Failure(f"process {pid} does not end")


class Supervisor:
    name = "supervisor"

    def __init__(self, layout: InstallLayout) -> None:
        self._layout = layout

    def is_on(self) -> bool:
        return bool(self._layout.supervisor.holder() or self._layout.agent.holder())

    def restart(self) -> None:
        """A supervisor that runs is left to start the agent again: at no moment is there none."""
        layout, nothing = self._layout, subprocess.DEVNULL
        _end(layout.agent, STOP_PATIENCE_S)
        if not layout.supervisor.holder():
            command = layout.launch("supervise")
            subprocess.Popen(
                command, stdin=nothing, stdout=nothing, stderr=nothing, start_new_session=True
            )
            give_up_s = time.monotonic() + STOP_PATIENCE_S
            while not layout.supervisor.holder() and time.monotonic() < give_up_s:
                time.sleep(0.02)

    def stop(self, for_good: bool = False) -> None:
        _end(self._layout.supervisor, 2 * STOP_PATIENCE_S)
        _end(self._layout.agent, STOP_PATIENCE_S)


class Systemd:
    name = "systemd"

    def __init__(self, layout: InstallLayout, systemctl: list[str]) -> None:
        self._layout = layout
        self._systemctl = systemctl
        self._unit = f"mavdeck-{hashlib.sha256(bytes(layout.root)).hexdigest()[:8]}.service"

    def is_on(self) -> bool:
        state = _call([*self._systemctl, "is-active", self._unit]).stdout.strip()
        return state in ("active", "activating")

    def restart(self) -> None:
        is_users, path = "--user" in self._systemctl, self._layout.root / self._unit
        unit = _UNIT.format(
            user="" if is_users else f"User={os.getuid()}\n",
            command=" ".join(map(_unit_word, self._layout.launch("run"))),
            patience_s=STOP_PATIENCE_S,
            target="default" if is_users else "multi-user",
        )
        replace_file(path, unit.encode())
        for words in (("enable", str(path)), ("daemon-reload",), ("restart", self._unit)):
            self._order(*words)

    def stop(self, for_good: bool = False) -> None:
        if self.is_on():
            self._order("stop", self._unit)
        if for_good:
            _call([*self._systemctl, "disable", self._unit])

    def _order(self, *words: str) -> None:
        if (result := _call([*self._systemctl, *words])).returncode:
            raise Failure(f"systemctl {words[0]} failed: {result.stderr.strip()}")


def _unit_word(word: str) -> str:
    """In a unit file, % and $ expand even within quotes."""
    plain = (c if c.isprintable() and c not in '"\\' else _escaped(c) for c in word)
    return '"' + "".join(plain).replace("%", "%%").replace("$", "$$") + '"'


def _escaped(character: str) -> str:
    return "".join(f"\\x{byte:02x}" for byte in os.fsencode(character))


def _call(command: list[str]) -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=60,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def choose_service(layout: InstallLayout) -> Supervisor | Systemd:
    # Where systemd is installed but does not run, systemctl may say nothing and succeed.
    if layout.supervisor.holder() or not _call(["systemctl", "show", "-p", "Version"]).stdout:
        return Supervisor(layout)
    if os.getuid() == 0:
        return Systemd(layout, ["systemctl"])
    if _call(["sudo", "-n", "systemctl", "--version"]).returncode == 0:
        return Systemd(layout, ["sudo", "-n", "systemctl"])
    # Unless it lingers, a user's own systemd ends with the last login.
    user = pwd.getpwuid(os.getuid()).pw_name
    if "Linger=yes" in _call(["loginctl", "show-user", "-p", "Linger", "--", user]).stdout:
        return Systemd(layout, ["systemctl", "--user"])
    return Supervisor(layout)
