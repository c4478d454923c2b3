"""Unpacking a release, its dependencies and its self-test. None of it touches what is running."""

import importlib.util
import json
import os
import shutil
import sys
import zipfile
from typing import Any

from .channel import StationChannel
from .layout import VERSION, Failure, InstallLayout, last_words, read_json, replace_file, tail

_ROOM_BYTES = 1200 << 20
_DEFAULT_CONFIG = "resources/vehicles/minimal.toml"


class DependencyFailure(Failure):
    """The station may bring wheels instead."""


def has_pip() -> bool:
    return importlib.util.find_spec("pip") is not None


def install_dependencies(
    layout: InstallLayout,
    channel: StationChannel,
    name: str,
    wanted: list[str],
    compiled: list[str],
    pins: list[str],
    offline: bool,
) -> None:
    """Not a virtual environment: Debian's Python cannot make one, and none has : in its path."""
    folder, draft = layout.environments / name, layout.environments / f"{name}.new"
    if folder.is_dir():
        return
    shutil.rmtree(draft, ignore_errors=True)
    if (free := shutil.disk_usage(layout.root).free) < _ROOM_BYTES:
        raise Failure(f"the target has {free >> 20} MB free, and needs {_ROOM_BYTES >> 20} MB")
    (draft / "temporary").mkdir(parents=True)  # /tmp may be a small disk in memory
    (draft / "pins.txt").write_text("\n".join(pins))
    pip = ["-m", "pip"] if has_pip() else [str(layout.incoming / "pip.zip" / "pip")]
    source = ["--no-index", "--find-links", "../../incoming"] if offline else []
    command = [sys.executable, "-I", *pip, "install", "--target", "packages", *source]
    command += ["--only-binary", ":all:", "--constraint", "pins.txt", "--no-compile", "--no-input"]
    command += [
        "--no-cache-dir",
        "--disable-pip-version-check",
        "--retries",
        "1",
        "--timeout",
        "15",
    ]
    output = draft / "pip.log"
    try:
        runs = [["--", *wanted], *[["--no-deps", "--", *compiled]] * bool(compiled)]
        temporary = str(draft / "temporary")
        if not all(channel.run([*command, *words], output, TMPDIR=temporary) for words in runs):
            errors = [line for line in tail(output, 200) if line.startswith("ERROR: ")]
            cause = errors[-1].removeprefix("ERROR: ") if errors else last_words(output)
            raise DependencyFailure(f"pip failed on the target: {cause}")
        os.sync()  # a vehicle is switched off by pulling its battery
        (draft / "packages").rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def users_needs(layout: InstallLayout) -> dict[str, Any]:
    """Of the active release, for one that takes over its configuration."""
    facts = read_json(layout.root / "current" / "release.json")
    return {key: facts[key] for key in ("requirements", "compiled") if key in facts}


def unpack(
    layout: InstallLayout,
    release: str,
    config: str | None,
    environment: str,
    needs: dict[str, list[str]],
) -> None:
    """Without a configuration of its own, a release takes over that of the active one."""
    folder, active = layout.releases / release, layout.active()
    (folder / "config").mkdir(mode=0o700, parents=True)  # it may hold signing keys
    with zipfile.ZipFile(layout.incoming / f"{release}.zip") as archive:
        archive.extractall(folder)
    if config is None and active and (config := layout.describe(active).get("config")):
        shutil.copytree(layout.releases / active / "config", folder / "config", dirs_exist_ok=True)
    facts: dict[str, Any] = {"version": VERSION, "config": config or _DEFAULT_CONFIG}
    facts |= {"environment": environment, "previous": active}
    facts |= {key: lines for key, lines in needs.items() if lines}
    replace_file(folder / "release.json", json.dumps(facts, indent=2).encode())


def self_test(
    layout: InstallLayout, channel: StationChannel, release: str, sources: dict[str, str]
) -> None:
    """The manager is tested with it, and only then takes the old one's place."""
    folder = layout.releases / release
    manager, output = folder / "manager.pyz", folder / "self-test.log"
    with zipfile.ZipFile(manager, "w") as archive:
        archive.writestr("__main__.py", "from manager.launcher import main\nmain()\n")
        for name, text in sources.items():
            archive.writestr(f"manager/{name.partition('.')[2] or '__init__'}.py", text)
    if not channel.run(layout.launch("check", release, manager=manager), output):
        cause = last_words(output).replace(f"{folder}/config/", "")
        raise Failure(f"the self-test failed: {cause}")
    os.sync()
    manager.replace(layout.manager)
