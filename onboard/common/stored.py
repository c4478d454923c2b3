"""JSON files that Mavdeck writes for itself, each with its format's version."""

from pathlib import Path
from typing import Any, TypeVar

import msgspec

from onboard.common.errors import MavdeckError
from onboard.common.files import (
    NewerFormat,
    read_text,
    require_version,
    require_writable,
    write_atomically,
)
from onboard.common.spelling import respelt, spelling_among
from onboard.common.syntax.json import parse_json

MAX_STORED_BYTES = 16 << 20

T = TypeVar("T")


def read_stored(path: Path, kind: type[T], newest_version: int, what: str) -> T:
    """The version is checked first, so that a newer file is not taken for a damaged one."""
    text = read_text(path, MAX_STORED_BYTES)
    try:
        if not isinstance(content := parse_json(text, nan_is_null=True), dict):
            raise MavdeckError("it is no JSON object")
        key = spelling_among("version", content)
        content[key] = require_version(path, content.get(key), newest_version)
        return msgspec.convert(respelt(content, kind), kind, str_keys=True)
    except NewerFormat:
        raise
    except (MavdeckError, msgspec.ValidationError) as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise MavdeckError(f"{path} is damaged, or is not {what}: {cause}") from error


def require_replaceable(path: Path, newest_version: int) -> None:
    """Before a result is written anew, in a folder that a later release may have used."""
    require_writable(path)
    try:
        read_stored(path, dict, newest_version, "")
    except NewerFormat:
        raise
    except MavdeckError:
        return


def write_stored(path: Path, content: Any) -> None:
    """`content` is a struct with a `version`. A file that cannot be read is not replaced."""
    if path.exists():
        try:
            read_stored(path, type(content), content.version, "what belongs there")
        except MavdeckError as error:
            cause = str(error).rstrip(".")
            raise MavdeckError(f"{cause}. It is left alone: move it away to start anew") from error
    try:
        data = msgspec.json.encode(content)
    except UnicodeEncodeError as error:
        raise MavdeckError(f"cannot write {path}: {error.object[:60]!a} is not UTF-8") from error
    write_atomically(path, msgspec.json.format(data) + b"\n")
