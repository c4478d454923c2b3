"""The deployment's folder. `current` names the active release, and each release its forerunner."""

import contextlib
import fcntl
import json
import os
import re
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

VERSION = 1
KEPT_RELEASES = 5
CARRIED_PACKAGES = "config/.carried/site-packages"  # of a release; handed on with its config
UNSIGNED = {"pid": None}  # a holder that could not write its name

_RELEASE = re.compile(r"\d{8}-\d{6}-[0-9a-f]{4}")
_ENVIRONMENT = re.compile(r"[0-9a-f]{16}(\.new)?")
_TAIL_BYTES = 64_000
_RECORD: dict[str, Any] = {
    "version": int,
    "config": str,
    "environment": str,
    "previous": str | None,
}


class Failure(Exception):
    """Its message is for the operator."""


class Damaged(Failure):
    pass


def read_json(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, RecursionError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def replace_file(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def tail(path: Path, lines: int) -> list[str]:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            return file.read().decode(errors="replace").splitlines()[-lines:]
    except OSError:
        return []


def last_words(path: Path) -> str:
    lines = [line.strip() for line in tail(path, 20) if line.strip()]
    return lines[-1].removeprefix("mavdeck-agent: ") if lines else "it gave no reason"


class Lock:
    """It ends with its process, however that ends, so a process id in it is never stale."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: IO[str] | None = None

    def take(self, patience_s: float) -> bool:
        file, give_up_s = self._path.open("a"), time.monotonic() + patience_s
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > give_up_s:
                    file.close()
                    return False
                time.sleep(0.02)
            else:
                file.truncate(0)
                self._file = file
                return True

    def sign(self, **facts: object) -> None:
        assert self._file
        self._file.write(json.dumps({"pid": os.getpid(), **facts}))
        self._file.flush()

    def release(self) -> None:
        if self._file:
            self._file.close()

    def last_holder(self) -> dict[str, Any]:
        return read_json(self._path)

    def holder(self) -> dict[str, Any]:
        """Empty if there is none."""
        for _ in range(50):
            try:
                with self._path.open() as file:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                return {}
            except FileNotFoundError:
                return {}
            except BlockingIOError:
                if signed := self.last_holder():
                    return signed
                time.sleep(0.02)
        return UNSIGNED


class InstallLayout:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.releases, self.environments = root / "releases", root / "environments"
        self.incoming, self.data, self.run = root / "incoming", root / "data", root / "run"
        self.manager, self.log = root / "manager.pyz", root / "agent.log"
        self.agent, self.supervisor = Lock(self.run / "agent"), Lock(self.run / "supervisor")
        self.trial = Lock(self.run / "trial")  # while it is held, the release that it names runs

    def create(self) -> None:
        self.root.mkdir(parents=True, exist_ok=True)
        for folder in (self.releases, self.environments, self.data, self.run):
            folder.mkdir(exist_ok=True)
        self.incoming.mkdir(mode=0o700, exist_ok=True)  # signing keys pass through it

    def launch(self, *words: str, manager: Path | None = None) -> list[str]:
        """The command that runs `launcher`, blind to the target's own packages."""
        options = ["-I", "-S", "-u", "-X", "utf8"]
        return [sys.executable, *options, str(manager or self.manager), str(self.root), *words]

    def active(self) -> str | None:
        link = self.root / "current"
        return link.readlink().name if link.is_symlink() else None

    def describe(self, release: str) -> dict[str, Any]:
        """Empty if it is not there."""
        path = self.releases / release / "release.json"
        if not os.path.isdir(path.parent):  # noqa: PTH112 (it takes any name)
            return {}
        facts = read_json(path)
        if isinstance(version := facts.get("version"), int) and version > VERSION:
            raise Failure(f"release {release} comes from a newer Mavdeck. Upgrade this one.")
        if not all(isinstance(facts.get(key, ...), kind) for key, kind in _RECORD.items()):
            raise Damaged(f"{path} is damaged: deploy anew, with --config")
        return facts

    def history(self) -> list[str]:
        """The active release, then those that rollbacks would reach."""
        names: list[str] = []
        name = self.active()
        while name and name not in names:
            try:
                if not (facts := self.describe(name)):
                    break
            except Damaged:
                facts = {}
            names.append(name)
            name = facts.get("previous")
        return names

    def switch(self, release: str) -> None:
        draft = self.run / "current"
        draft.unlink(missing_ok=True)
        draft.symlink_to(Path("releases", release))
        draft.replace(self.root / "current")
        folder = os.open(self.root, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)

    def prune(self, environment: str) -> None:
        """Only what bears one of our names is ever removed."""
        kept = {*self.history()[:KEPT_RELEASES], self.agent.holder().get("release")} - {None}
        try:
            used = {environment, *(self.describe(str(name)).get("environment") for name in kept)}
        except Damaged:  # what it needs, and what came before it, is not known
            return
        for path in (*_others(self.releases, _RELEASE, kept),
                     *_others(self.environments, _ENVIRONMENT, used)):  # fmt: skip
            shutil.rmtree(path, ignore_errors=True)


def _others(folder: Path, ours: re.Pattern[str], kept: set[Any]) -> Iterator[Path]:
    return (p for p in folder.iterdir() if ours.fullmatch(p.name) and p.name not in kept)
