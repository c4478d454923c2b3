"""A release as one archive: the agent's code and data, a configuration, and what that names."""

import os
import secrets
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from onboard.common.config import ConfigFile
from onboard.common.paths import RESOURCES, find_resource
from onboard.protocol.keys import key_path, read_key
from onboard.protocol.links.urls import link_options

_SOURCE = RESOURCES.parent
_FILE_KEYS = ("calibration", "file", "load_map")  # of a sensor or a stage


class ReleaseBundle(NamedTuple):
    release: str
    archive: Path
    config: str | None  # within the release


def make_bundle(folder: Path, config: str | None) -> ReleaseBundle:
    """`config` is a file or the name of an example."""
    release = f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(2)}"
    configured = _config_files(find_resource("vehicle", config)) if config else {}
    path = folder / f"{release}.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in _agent_files():
            archive.write(file, file.relative_to(_SOURCE))
        for name, file in configured.items():
            archive.write(file, name)
    return ReleaseBundle(release, path, next(iter(configured), None))


def _agent_files() -> Iterator[Path]:
    yield from sorted((_SOURCE / "onboard").rglob("*.py"))
    yield from sorted(path for path in (_SOURCE / "resources").glob("*/**/*") if path.is_file())


def _config_files(path: Path) -> dict[str, Path]:
    """By their names in the release, the configuration first. Relative paths stay as they are."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its own name and folder)
    file = ConfigFile(path)
    files = [path, *(Path(os.path.normpath(path.parent / name)) for name in _named_files(file))]
    files = [each for each in files if each.is_file()]  # the self-test names what is missing
    top = os.path.commonpath([each.parent for each in files])
    places = {each: each for each in files}
    for name in _key_names(file):
        places[path.with_name(f"{name}.key")] = key_path(name, path.parent)
    return {f"config/{at.relative_to(top).as_posix()}": source for at, source in places.items()}


def _named_files(file: ConfigFile) -> Iterator[str]:
    """An absolute path is one on the vehicle."""
    for tables in map(file.table.get, ("sensors", "stages")):
        for table in tables.values() if isinstance(tables, dict) else ():
            for key, name in table.items() if isinstance(table, dict) else ():
                if key.lower() in _FILE_KEYS and isinstance(name, str) and not Path(name).anchor:
                    yield name


def _key_names(file: ConfigFile) -> Iterator[str]:
    links = file.table.get("links")
    for number, url in enumerate(links if isinstance(links, list) else ()):
        with file.blaming("links", str(number)):
            if name := link_options(str(url)).key:
                read_key(name, file.path.parent)
                yield name
