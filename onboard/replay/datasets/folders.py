"""Finding a data set's files in any letter case, as the system that wrote them may have."""

import os
from functools import cache
from pathlib import Path


def is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (pathlib raises for a name that is too long)


def _children(folder: Path) -> dict[str, Path]:
    return {child.name.lower(): child for child in folder.iterdir()} if folder.is_dir() else {}


def find(folder: Path, *names: str) -> Path | None:
    """The first of `names` that is in the folder."""
    children = _children(folder)
    return next((children[name] for name in names if name in children), None)


def expect(folder: Path, name: str) -> Path:
    """Where it is, or else where it should be."""
    return find(folder, name) or folder / name


def expect_all(folder: Path, names: list[str]) -> list[Path]:
    """The names may have folders in them, with either slash."""
    children = cache(_children)

    def place(name: str) -> Path:
        path = folder / name
        if is_file(path):
            return path
        found = folder
        for part in name.lower().split("/"):
            if part not in children(found) and part not in ("", "."):
                return path
            found = children(found).get(part, found)
        return found

    return [place(name.replace("\\", "/")) for name in names]
