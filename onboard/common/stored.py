"""JSON files that Mavdeck writes for itself, each with its format's version."""

from pathlib import Path
from typing import TypeVar

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text, require_version, write_atomically

T = TypeVar("T")


class _Versioned(msgspec.Struct):
    version: object


def read_stored(path: Path, kind: type[T], newest_version: int, what: str) -> T:
    """The version is checked first, so that a newer file is not taken for a damaged one."""
    text = read_text(path)
    try:
        require_version(path, msgspec.json.decode(text, type=_Versioned).version, newest_version)
        return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, RecursionError) as error:
        raise MavdeckError(f"{path} is damaged, or is not {what}: {error}") from error


def write_stored(path: Path, content: msgspec.Struct) -> None:
    write_atomically(path, msgspec.json.format(msgspec.json.encode(content)) + b"\n")
