"""The folder of recordings: one folder for each run of the agent, cut into parts."""

import contextlib
import re
import time
from pathlib import Path

from onboard.replay.recording.format import FLOWN_SUFFIX

_RUN = re.compile(r"(\d{4,})-\d{8}-\d{6}Z")
_PART = re.compile(r"[0-9]{5}\.mcap", re.IGNORECASE)


def _runs(shelf: Path) -> list[tuple[int, Path]]:
    found = ((_RUN.fullmatch(path.name), path) for path in shelf.glob("*"))
    return sorted((int(match[1]), path) for match, path in found if match)


def is_part(path: Path) -> bool:
    return _PART.fullmatch(path.name) is not None


def parts_of(run: Path) -> list[Path]:
    return sorted(filter(is_part, run.glob("*")))


def newest_run(shelf: Path) -> Path | None:
    return next((path for _, path in reversed(_runs(shelf))), None)


def name_run(shelf: Path) -> Path:
    """Numbered, since a computer with no clock battery may start in any year."""
    number = max((number for number, _ in _runs(shelf)), default=0) + 1
    return shelf / f"{number:04}-{time.strftime('%Y%m%d-%H%M%SZ', time.gmtime())}"


def make_room(shelf: Path, most_bytes: int) -> None:
    """Oldest first, but hours on the bench never push out a flight."""
    sizes = {part: part.stat().st_size for _, run in _runs(shelf) for part in parts_of(run)}
    excess = sum(sizes.values()) - most_bytes
    for part in sorted(sizes, key=lambda part: part.with_suffix(FLOWN_SUFFIX).exists()):
        if excess <= 0:
            return
        excess -= sizes[part]
        part.unlink()
        part.with_suffix(FLOWN_SUFFIX).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            part.parent.rmdir()
