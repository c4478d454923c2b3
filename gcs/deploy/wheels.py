"""Wheels for the target's platform, gathered here for a vehicle that has no internet."""

import email
import importlib.util
import shutil
import subprocess
import sys
import tempfile
import zipfile
from itertools import takewhile
from pathlib import Path

from packaging.utils import canonicalize_name, parse_wheel_filename

from gcs.deploy.remote import Operator
from gcs.deploy.requirements import Platform, Requirements
from onboard.common.errors import MavdeckError
from onboard.common.paths import user_dir

_CONFLICT = "The conflict is caused by:"


def gather_wheels(platform: Platform, requirements: Requirements, operator: Operator) -> Path:
    """Their folder. It is kept, so that next time this computer needs no internet either."""
    folder = user_dir("wheels", f"{requirements.environment}-{platform.tags()[0]}")
    if folder.is_dir():
        return folder
    operator.say(f"Gathering wheels for {platform}")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as name:
        scratch = Path(name)
        try:
            _gather(scratch, platform, requirements.wanted, requirements.pins, operator)
        except MavdeckError as error:
            operator.check()
            if requirements.users:
                _require_users_blameless(scratch, platform, requirements, operator, error)
            operator.say(f"Trying other versions than the tested ones, since {error}")
            _gather(scratch, platform, requirements.wanted, [], operator)
        if requirements.compiled:
            _download(scratch, platform, list(requirements.compiled), operator, "--no-deps")
        (scratch / "wheels").rename(folder)
    return folder


def _require_users_blameless(
    scratch: Path, platform: Platform, needs: Requirements, operator: Operator, error: MavdeckError
) -> None:
    """The tested versions are given up for a platform that lacks them, and for nothing else."""
    own = needs.wanted[: -len(needs.users)]
    try:
        _gather(scratch, platform, own, needs.pins, operator)
    except MavdeckError:
        operator.check()
        return
    subject = "what your stages and drivers require"
    raise MavdeckError(f"{subject} cannot be had beside the agent's tested versions: {error}")


def pack_pip(folder: Path) -> Path:
    """Ours, for a target that has none."""
    source, path = _pip_folder(), folder / "pip.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(source.rglob("*")):
            if file.is_file() and file.suffix not in (".pyc", ".exe"):
                archive.write(file, file.relative_to(source.parent))
    return path


def _pip_folder() -> Path:
    spec = importlib.util.find_spec("pip")
    if spec is None or spec.origin is None:
        raise MavdeckError(f"this needs pip beside Mavdeck: run {sys.executable} -m ensurepip")
    return Path(spec.origin).parent


def _gather(
    scratch: Path, platform: Platform, wanted: list[str], pins: list[str], operator: Operator
) -> None:
    """pip leaves out what only the target's Python or system needs, so ask again for that."""
    shutil.rmtree(scratch / "wheels", ignore_errors=True)
    (scratch / "pins.txt").write_text("\n".join(pins), encoding="utf-8")
    asked: list[str] = []
    while more := [line for line in dict.fromkeys(wanted) if line not in asked]:
        asked += more
        _download(scratch, platform, asked, operator)
        wheels = list((scratch / "wheels").glob("*.whl"))
        names = {parse_wheel_filename(wheel.name)[0] for wheel in wheels}
        needs = platform.needs(line for wheel in wheels for line in _requires(wheel))
        wanted = [str(need) for need in needs if canonicalize_name(need.name) not in names]


def _requires(wheel: Path) -> list[str]:
    with zipfile.ZipFile(wheel) as archive:
        names = (n for n in archive.namelist() if n.endswith(".dist-info/METADATA"))
        metadata = email.message_from_bytes(archive.read(min(names, key=len)))
    return metadata.get_all("Requires-Dist") or []


def _download(
    scratch: Path, platform: Platform, wanted: list[str], operator: Operator, *options: str
) -> None:
    command = [sys.executable, str(_pip_folder()), "download", "--dest", "wheels", "--no-input"]
    command += ["--only-binary", ":all:", "--constraint", "pins.txt", "--retries", "1"]
    command += ["--python-version", platform.markers["python_full_version"].rstrip("+")]
    command += [f"--platform={tag}" for tag in platform.tags()]
    log = scratch / "pip.log"
    with log.open("wb") as file:
        process = subprocess.Popen(
            [*command, *options, "--", *wanted], stdout=file, stderr=subprocess.STDOUT, cwd=scratch
        )
    try:
        while process.poll() is None:
            operator.cancel.wait(0.1)
            operator.check()
    finally:
        process.kill()
        process.wait()
    if process.returncode:
        lines = log.read_text(errors="replace").splitlines() or ["no reason given"]
        errors = [line for line in lines if line.startswith("ERROR: ")] or lines
        cause = errors[-1].removeprefix("ERROR: ")
        if _CONFLICT in lines:  # its last error only says where to read about conflicts
            sides = takewhile(str.strip, lines[lines.index(_CONFLICT) + 1 :])
            cause = "; ".join(side.strip() for side in sides)[:600]
        raise MavdeckError(f"pip found no wheels for {platform}: {cause}")
