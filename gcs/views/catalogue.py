"""What there is to open: the shipped scenarios, and the newest recordings."""

from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from onboard.common.paths import find_resource, resource_names

FIRST_SCENARIO = "lab"


def scenarios() -> dict[str, str]:
    """Each name, with the first sentence of the comment that heads its file."""
    names = sorted(resource_names("scenario"), key=lambda name: name != FIRST_SCENARIO)
    return {name: _summary(find_resource("scenario", name)) for name in names}


def newest_recordings(folder: Path, count: int) -> list[Path]:
    dated = []
    with suppress(OSError):
        for path in folder.glob("*.tlog"):
            with suppress(OSError):
                dated.append((path.stat().st_mtime, path))
    return [path for _, path in sorted(dated, reverse=True)[:count]]


def _summary(path: Path) -> str:
    lines = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
    return " ".join(line.lstrip("# ") for line in lines).partition(". ")[0].removesuffix(".")
