"""What the window remembers between runs: layouts, plots and recent sources."""

from pathlib import Path

import msgspec

from onboard.common.paths import user_dir
from onboard.common.stored import read_stored

VERSION = 1
_RECENT = 8


class Workspace(msgspec.Struct):
    version: int = VERSION
    geometry: bytes = b""  # as Qt saves it
    layouts: dict[str, bytes] = {}  # likewise
    plots: list[list[str]] | None = None
    recent_urls: list[str] = []

    def note_url(self, url: str) -> None:
        self.recent_urls = [url, *(u for u in self.recent_urls if u != url)][:_RECENT]


def workspace_path() -> Path:
    return user_dir() / "workspace.json"


def load_workspace(path: Path) -> Workspace:
    return read_stored(path, Workspace, VERSION, "a workspace") if path.exists() else Workspace()
