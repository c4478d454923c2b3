"""What the window remembers between runs: layouts, plots and recent sources."""

from pathlib import Path

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text, require_version, write_atomically
from onboard.common.paths import user_dir

VERSION = 1
_RECENT = 8


class _Versioned(msgspec.Struct):
    version: int = VERSION


class Workspace(_Versioned):
    geometry: bytes = b""  # as Qt saves it
    layouts: dict[str, bytes] = {}  # likewise
    plots: list[list[str]] | None = None
    recent_urls: list[str] = []

    def note_url(self, url: str) -> None:
        self.recent_urls = [url, *(u for u in self.recent_urls if u != url)][:_RECENT]


def workspace_path() -> Path:
    return user_dir() / "workspace.json"


def load_workspace(path: Path) -> Workspace:
    if not path.exists():
        return Workspace()
    text = read_text(path)
    try:
        require_version(path, msgspec.json.decode(text, type=_Versioned).version, VERSION)
        return msgspec.json.decode(text, type=Workspace)
    except (msgspec.DecodeError, RecursionError) as error:
        raise MavdeckError(f"{path} is damaged: {error}") from error


def save_workspace(path: Path, workspace: Workspace) -> None:
    write_atomically(path, msgspec.json.format(msgspec.json.encode(workspace)))
