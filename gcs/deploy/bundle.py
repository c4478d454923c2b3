"""A release as one archive: the agent's code and data, a configuration, and what that names."""

import json
import os
import re
import secrets
import time
import tomllib
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gcs.deploy.manager.layout import CARRIED_PACKAGES
from gcs.deploy.packages import UsersPackages
from gcs.deploy.requirement_files import declared_by
from gcs.deploy.requirements import UsersNeeds
from onboard.common.config import ConfigFile
from onboard.common.errors import MavdeckError
from onboard.common.files import read_text
from onboard.common.paths import RESOURCES, find_resource
from onboard.common.plugins import choose, installed, names_a_file
from onboard.common.user_code import UserFile
from onboard.protocol.keys import key_path, read_key
from onboard.protocol.links.urls import link_options

MAX_CARRIED_BYTES = 1 << 30

_SOURCE = RESOURCES.parent
_FILE_KEYS = ("calibration", "file", "load_map")  # of a sensor or a stage of ours
_FAMILIES = {"sensors": "onboard/hardware/drivers", "stages": "onboard/stages"}
_KIND = re.compile(r"""(?i)(\bkind["']?\s*=\s*)("(?:[^"\\\n]|\\.)*"|'[^'\n]*')""")

_Contents = dict[str, Path | bytes]


class ReleaseBundle(NamedTuple):
    release: str
    archive: Path
    config: str | None  # within the release
    needs: UsersNeeds


def make_bundle(folder: Path, config: str | None) -> ReleaseBundle:
    """`config` is a file or the name of an example."""
    release = f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(2)}"
    packages = UsersPackages()
    configured = _Cargo(find_resource("vehicle", config), packages).contents() if config else {}
    configured |= {f"{CARRIED_PACKAGES}/{name}": each for name, each in packages.files.items()}
    _require_modest(configured)
    path = folder / f"{release}.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in _agent_files():
            archive.write(file, file.relative_to(_SOURCE))
        for name, source in configured.items():
            if isinstance(source, bytes):
                archive.writestr(name, source)
            else:
                archive.write(source, name)
    return ReleaseBundle(release, path, next(iter(configured), None), packages.needs)


def _agent_files() -> Iterator[Path]:
    yield from sorted((_SOURCE / "onboard").rglob("*.py"))
    yield from sorted(path for path in (_SOURCE / "resources").glob("*/**/*") if path.is_file())


def _require_modest(contents: _Contents) -> None:
    sizes = {n: len(s) if isinstance(s, bytes) else s.stat().st_size for n, s in contents.items()}
    if sum(sizes.values()) > MAX_CARRIED_BYTES:
        largest = max(sizes, key=sizes.__getitem__).removeprefix("config/")
        limit = f"{MAX_CARRIED_BYTES >> 20} MB"
        raise MavdeckError(f"the configuration brings over {limit} of files, most of all {largest}")


class _Cargo:
    """A configuration and all that it names. Relative paths keep their meaning on the vehicle."""

    def __init__(self, path: Path, packages: UsersPackages) -> None:
        self._path = Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its name and folder)
        self._file, self._packages = ConfigFile(self._path), packages
        self._places: dict[Path, Path | bytes] = {self._path: self._path}
        self._new_kinds: dict[str, str] = {}
        self._far_folders: dict[Path, str] = {}

    def contents(self) -> _Contents:
        """By their names in the release, the configuration first."""
        for family in _FAMILIES:
            tables = self._file.table.get(family)
            for name, table in tables.items() if isinstance(tables, dict) else ():
                if isinstance(table, dict):
                    with self._file.blaming(family, name):
                        self._take(family, name, {key.lower(): v for key, v in table.items()})
        for name in _key_names(self._file):
            self._places[self._path.with_name(f"{name}.key")] = key_path(name, self._path.parent)
        if self._new_kinds:
            self._places[self._path] = _KIND.sub(self._moved, read_text(self._path)).encode()
        top = os.path.commonpath([place.parent for place in self._places])
        return {f"config/{at.relative_to(top).as_posix()}": s for at, s in self._places.items()}

    def _take(self, family: str, name: str, options: dict[str, Any]) -> None:
        kind, is_users = options.pop("kind", name), False
        if isinstance(kind, str) and options.get("enabled") is not False:
            is_users = self._take_code(family, kind)
        named = options if is_users else {key: options.get(key) for key in _FILE_KEYS}
        for text in _texts(named):
            # An absolute path is one on the vehicle, and the self-test names what is missing.
            if not Path(text).anchor and os.path.isfile(source := self._path.parent / text):  # noqa: PTH113 (it takes any text)
                self._places.setdefault(Path(os.path.normpath(source)), source)

    def _take_code(self, family: str, kind: str) -> bool:
        """Whether it is a user's."""
        if names_a_file(kind):
            self._take_file(kind)
            return True
        module = kind.strip().lower().replace("-", "_")
        if module in (path.stem for path in (_SOURCE / _FAMILIES[family]).glob("*")):
            return False
        try:
            point = choose(installed(f"mavdeck.{family}"), kind, family)
        except MavdeckError:  # a requirement may bring it; else the self-test lists the choices
            return True
        if point.dist:
            self._packages.take(point.dist)
        return True

    def _take_file(self, kind: str) -> None:
        named = Path(os.path.expanduser(kind))  # noqa: PTH111 (it takes any text)
        if named.anchor and not os.path.lexists(named):
            return  # it may be on the vehicle
        file = UserFile.read(self._path.parent / named)
        if named.anchor:
            far = self._far_folders
            named = Path(far.setdefault(named.parent, f".carried/{len(far) + 1}"), named.name)
        named = Path(os.path.normpath(named))
        if named.as_posix() != kind.removeprefix("./"):
            self._new_kinds[kind] = named.as_posix()
        for name, source in file.sources.items():
            self._places[Path(os.path.normpath(self._path.parent / named.parent / name))] = source
        for requirement, place in declared_by(file):
            self._packages.require(requirement, place)

    def _moved(self, match: re.Match[str]) -> str:
        """Only the value changes, so that every line keeps its number."""
        with suppress(tomllib.TOMLDecodeError):
            if new := self._new_kinds.get(tomllib.loads(f"kind = {match[2]}")["kind"]):
                return match[1] + json.dumps(new, ensure_ascii=False)
        return match[0]


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _key_names(file: ConfigFile) -> Iterator[str]:
    links = file.table.get("links")
    for number, url in enumerate(links if isinstance(links, list) else ()):
        with file.blaming("links", str(number)):
            if name := link_options(str(url)).key:
                read_key(name, file.path.parent)
                yield name
