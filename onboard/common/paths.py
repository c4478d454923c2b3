"""Where shipped resources and the user's own files live."""

import contextlib
import os
from pathlib import Path

import platformdirs

from onboard.common.errors import MavdeckError

RESOURCES = Path(__file__).resolve().parents[2] / "resources"


def user_dir(*parts: str) -> Path:
    """A folder for what the user stores. MAVDECK_HOME moves all of them. It may not exist yet."""
    home = os.environ.get("MAVDECK_HOME") or platformdirs.user_data_dir("mavdeck", appauthor=False)
    return Path(home, *parts)


def from_home(name: str) -> Path:
    """With ~ expanded. Unlike pathlib's, it leaves the name of an unknown user as it is."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def resource_names(kind: str) -> list[str]:
    return sorted(path.stem for path in (RESOURCES / f"{kind}s").glob("*.toml"))


def project_file(name: str) -> Path:
    """A wheel carries a copy of what a checkout has at its root."""
    packed = RESOURCES / "project" / name
    return packed if packed.exists() else RESOURCES.parent / name


def find_file(folder: Path, name: str) -> Path | None:
    """Also as Windows would find it: in any letter case, and with either slash."""
    with contextlib.suppress(OSError, ValueError):
        if (folder / name).is_file():
            return folder / name
        for part in Path(name.replace("\\", "/")).parts:
            if not (folder / part).exists():
                (part,) = (p.name for p in folder.iterdir() if p.name.lower() == part.lower())
            folder /= part
        return folder if folder.is_file() else None
    return None


def files_in(folder: Path, ending: str) -> list[Path]:
    """With that ending in any letter case, and without the hidden twins that macOS leaves."""
    found = (path for path in folder.glob("[!.]*") if path.suffix.lower() == ending)
    return sorted(path for path in found if path.is_file())


def find_resource(kind: str, name_or_path: str, beside: Path | None = None) -> Path:
    """A shipped scenario, airframe or world by its name, or else a file, relative to `beside`."""
    names, name = resource_names(kind), name_or_path.strip().lower().replace("_", "-")
    if name_or_path not in names and (path := find_file(beside or Path(), name_or_path)):
        return path
    if name not in names:
        what = "configuration" if kind == "vehicle" else kind
        raise MavdeckError(f"no {what} '{name_or_path}': give a file or one of {', '.join(names)}")
    return RESOURCES / f"{kind}s" / f"{name}.toml"
