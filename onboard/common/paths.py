"""Where shipped resources and the user's own files live."""

import os
from pathlib import Path

import platformdirs

from onboard.common.errors import MavdeckError

RESOURCES = Path(__file__).resolve().parents[2] / "resources"


def user_dir(*parts: str) -> Path:
    """A folder for what the user stores. MAVDECK_HOME moves all of them. It may not exist yet."""
    home = os.environ.get("MAVDECK_HOME") or platformdirs.user_data_dir("mavdeck", appauthor=False)
    return Path(home, *parts)


def resource_names(kind: str) -> list[str]:
    return sorted(path.stem for path in (RESOURCES / f"{kind}s").glob("*.toml"))


def find_resource(kind: str, name_or_path: str, beside: Path | None = None) -> Path:
    """A shipped scenario, airframe or world by its name, or else a file, relative to `beside`."""
    names = resource_names(kind)
    if name_or_path in names:
        return RESOURCES / f"{kind}s" / f"{name_or_path}.toml"
    path = (beside or Path()) / name_or_path
    if not path.is_file():
        raise MavdeckError(f"no {kind} '{name_or_path}': give a file or one of {', '.join(names)}")
    return path
