"""What the window remembers between runs: layouts, plots, flight limits and recent sources."""

from pathlib import Path

import msgspec

from gcs.live.limits import FlightLimits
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
    recent_logs: list[str] = []
    limits: FlightLimits = FlightLimits()

    def note_url(self, url: str) -> None:
        self.recent_urls = _with_newest(self.recent_urls, url)

    def note_log(self, path: Path) -> None:
        self.recent_logs = _with_newest(self.recent_logs, str(path.absolute()))


def _with_newest(recent: list[str], newest: str) -> list[str]:
    """JSON cannot hold a file's name that is not valid UTF-8, so that is not remembered."""
    if any("\ud800" <= character <= "\udfff" for character in newest):
        return recent
    return [newest, *(each for each in recent if each != newest)][:_RECENT]


def workspace_path() -> Path:
    return user_dir() / "workspace.json"


def load_workspace(path: Path) -> Workspace:
    return read_stored(path, Workspace, VERSION, "a workspace") if path.exists() else Workspace()
