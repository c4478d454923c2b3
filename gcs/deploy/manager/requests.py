"""What the station can ask for: each public method of `Requests`."""

import hashlib
import os
import platform
import signal
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from . import installation
from .activation import activate, agent_status, require_disarmed, start
from .channel import StationChannel
from .layout import Failure, InstallLayout, Lock, tail
from .services import choose_service

_IDLE_S = 3600.0
_TURN_PATIENCE_S = 45.0  # a deployment whose station has gone may still be undoing its work
_CHUNK_BYTES = 1 << 20
_UPLOADS = (".whl", ".zip")


class Requests:
    def __init__(
        self, layout: InstallLayout, channel: StationChannel, sources: dict[str, str]
    ) -> None:
        self._layout = layout
        self._channel = channel
        self._sources = sources

    def status(self) -> dict[str, Any]:
        layout = self._layout
        history, agent, status = layout.history(), layout.agent.holder(), agent_status(layout)
        service = choose_service(layout)
        is_on = service.is_on()
        return {
            "active": layout.active(),
            "previous": next(iter(history[1:]), None),
            "releases": history,
            "dir": str(layout.root),
            "running": bool(agent),
            "running_release": agent.get("release"),
            "pid": agent.get("pid"),
            "state": status.get("state", "starting" if is_on else "stopped"),
            "armed": status.get("armed"),
            "problem": status.get("problem"),
            "outranked": status.get("outranked", []),
            "links": status.get("links", {}),
            "uptime_s": status.get("uptime_s"),
            "service": service.name if is_on else None,
            "supervisor_pid": layout.supervisor.holder().get("pid"),
        }

    def logs(self, lines: int) -> list[str]:
        return tail(self._layout.log, lines)

    def examine(self, force: bool) -> dict[str, Any]:
        """The first step of a deployment."""
        self._layout.history()  # refuses a newer format
        require_disarmed(self._layout, force)
        self._layout.create()
        machine, (library, version) = platform.machine(), platform.libc_ver()
        if sys.maxsize < 2**32:  # a 32-bit system may run on a 64-bit kernel
            machine = {"aarch64": "armv7l", "x86_64": "i686"}.get(machine, machine)
        return {
            "markers": {
                "os_name": os.name,
                "sys_platform": sys.platform,
                "platform_system": platform.system(),
                "platform_machine": machine,
                "python_version": "{}.{}".format(*sys.version_info),
                "python_full_version": platform.python_version(),
            },
            "platform": sysconfig.get_platform(),
            "glibc": version if library == "glibc" else "",
            "has_pip": installation.has_pip(),
            "environments": [path.name for path in self._layout.environments.iterdir()],
            **installation.users_needs(self._layout),
        }

    def lacking(self, digests: dict[str, str]) -> list[str]:
        """Which of these files are not here whole."""
        return [name for name, digest in digests.items() if self._digest(name) != digest]

    def put(self, name: str, offset: int, data: bytes = b"") -> None:
        with (self._layout.incoming / name).open("ab" if offset else "wb") as file:
            file.write(data)

    def install(
        self,
        environment: str,
        wanted: list[str],
        compiled: list[str],
        pins: list[str],
        wheels: list[str] | None,
    ) -> str | None:
        """Returns why pip failed, if it did. Without `wheels`, it goes to the network."""
        with self._turn():
            for path in self._layout.incoming.glob("*.whl") if wheels else ():
                if path.name not in (wheels or ()):
                    path.unlink()
            try:
                installation.install_dependencies(
                    self._layout,
                    self._channel,
                    environment,
                    wanted,
                    compiled,
                    pins,
                    wheels is not None,
                )
            except installation.DependencyFailure as error:
                return str(error)
        return None

    def release(
        self,
        name: str,
        config: str | None,
        environment: str,
        requirements: list[str],
        compiled: list[str],
        run: bool,
        force: bool,
    ) -> None:
        layout, channel = self._layout, self._channel
        with self._turn():
            try:
                needs = {"requirements": requirements, "compiled": compiled}
                installation.unpack(layout, name, config, environment, needs)
                channel.send(step="Running the self-test")
                installation.self_test(layout, channel, name, self._sources)
                activate(layout, channel, name, run, force)
            finally:
                layout.prune(environment)
                for path in layout.incoming.iterdir():
                    if path.suffix in _UPLOADS:
                        path.unlink()

    def rollback(self, run: bool, force: bool) -> None:
        """An agent that is stopped stays stopped."""
        self._active()
        with self._turn():
            if len(history := self._layout.history()) < 2:
                raise Failure(f"there is no release before {self._active()}")
            self._layout.describe(history[1])  # refuses a damaged one
            run = run and choose_service(self._layout).is_on()
            activate(self._layout, self._channel, history[1], run, force)

    def restart(self, force: bool) -> None:
        self._active()
        with self._turn():
            service = choose_service(self._layout)
            self._channel.require_consent()
            require_disarmed(self._layout, force)
            start(self._layout, service, self._active(), self._channel.check)

    def stop(self, force: bool) -> None:
        self._active()
        with self._turn():
            service = choose_service(self._layout)
            self._channel.require_consent()
            require_disarmed(self._layout, force)
            service.stop()

    def recordings(self) -> dict[str, dict[str, int]]:
        """The size of each file of each run."""
        runs = sorted(
            path for path in (self._layout.data / "recordings").glob("*") if path.is_dir()
        )
        return {
            run.name: {p.name: p.stat().st_size for p in sorted(run.iterdir()) if p.is_file()}
            for run in runs
        }

    def read_recording(self, run: str, name: str, offset: int) -> bytes:
        with (self._layout.data / "recordings" / run / name).open("rb") as file:
            file.seek(offset)
            return file.read(_CHUNK_BYTES)

    def _active(self) -> str:
        if (active := self._layout.active()) is None:
            raise Failure(f"nothing is deployed in {self._layout.root}")
        return active

    def _digest(self, name: str) -> str | None:
        if not (path := self._layout.incoming / name).is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        lock = Lock(self._layout.run / "deployment")
        if not lock.take(_TURN_PATIENCE_S):
            raise Failure("another deployment is under way on the target")
        try:
            yield
        finally:
            lock.release()


def serve(sources: dict[str, str], folder: str) -> None:
    signal.signal(signal.SIGHUP, lambda *_: None)
    channel = StationChannel()
    home = Path.home()
    root = home / folder[2:] if folder == "~" or folder.startswith("~/") else home / folder
    requests = Requests(InstallLayout(Path(os.path.realpath(root))), channel, sources)
    channel.send(result=None)
    while request := channel.receive(_IDLE_S):
        channel.is_busy = True
        try:
            result = getattr(requests, request.pop("do"))(**request)
        except Failure as error:
            channel.send(error=str(error))
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            channel.send(error=f"on the target, {place}{error.strerror or error}")
        except Exception as error:
            channel.send(error=f"fault on the target: {error!r}")
        else:
            is_data = isinstance(result, bytes)
            channel.send(result if is_data else b"", result=None if is_data else result)
        channel.is_busy = False
    os._exit(0)  # a thread may still be reading
