"""`python3 manager.pyz FOLDER run | supervise | check RELEASE`"""

import contextlib
import os
import re
import runpy
import signal
import site
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

from .layout import CARRIED_PACKAGES, Failure, InstallLayout

STOP_PATIENCE_S = 10
_RESTART_S = 1.0
_LOG_BYTES = 2 << 20


def main() -> None:
    folder, action, *rest = sys.argv[1:]
    layout = InstallLayout(Path(folder).absolute())
    os.chdir(layout.root)
    if action == "supervise":
        _supervise(layout)
    elif action == "check":
        _become_agent(layout, rest[0], "--check")
    else:
        _run(layout)


def _run(layout: InstallLayout) -> None:
    _pause_watchdog()
    if not layout.agent.take(1.0):
        sys.exit("the agent is running already")
    release = layout.trial.holder().get("release") or layout.active()
    if release is None:
        sys.exit("no release is active")
    with contextlib.suppress(OSError):  # a full disk must not ground the vehicle
        _write_to_log(layout.log, release)
    with contextlib.suppress(OSError):
        layout.agent.sign(release=release)
    _become_agent(layout, release)


def _pause_watchdog() -> None:
    """The agent arms it once its loop turns. A release that knows none must not be killed."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
            end.sendto(b"WATCHDOG_USEC=0", re.sub("^@", "\0", address))


def _write_to_log(log: Path, release: str) -> None:
    if log.exists() and log.stat().st_size > _LOG_BYTES:
        log.replace(log.with_suffix(".old.log"))
    descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
    os.write(descriptor, f"--- {time.strftime('%Y-%m-%d %H:%M:%S')} starting {release}\n".encode())
    os.dup2(descriptor, 1)
    os.dup2(descriptor, 2)


def _become_agent(layout: InstallLayout, release: str, *options: str) -> None:
    """Always by the release's own path, under which the self-test compiled it."""
    try:
        folder, facts = layout.releases / release, layout.describe(release)
    except Failure as error:
        sys.exit(str(error))
    os.environ["MAVDECK_HOME"] = str(layout.data)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path[0] = str(folder)
    site.addsitedir(str(layout.environments / facts["environment"]))
    sys.path.append(str(folder / CARRIED_PACKAGES))
    sys.argv[1:] = ["run", str(folder / facts["config"]), "--data", str(layout.data), *options]
    runpy.run_module("onboard", run_name="__main__")


def _supervise(layout: InstallLayout) -> None:
    if not layout.supervisor.take(1.0):
        return
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    layout.supervisor.sign()
    while not stop.is_set():
        agent = subprocess.Popen(layout.launch("run"))
        while agent.poll() is None and not stop.wait(0.05):
            pass
        agent.terminate()
        try:
            agent.wait(STOP_PATIENCE_S)
        except subprocess.TimeoutExpired:
            agent.kill()
            agent.wait()
        if agent.returncode not in (0, -signal.SIGTERM):  # else it was told to end
            stop.wait(_RESTART_S)
