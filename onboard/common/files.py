"""Reading text as people save it, and writing so that a crash loses nothing."""

import codecs
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from onboard.common.errors import MavdeckError

MAX_TEXT_BYTES = 64 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:256]
    for encoding, zeros, letters in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if zeros.count(0) > 0.8 * len(zeros) > 0 and 0 not in letters:
            return encoding
    return "utf-8"


def decode_text(data: bytes) -> str:
    """Text with LF line ends, from UTF-8, UTF-16, UTF-32 or else the Windows code page."""
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | Path) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise MavdeckError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MAX_TEXT_BYTES:
        raise MavdeckError(f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MB for a text file")
    text = decode_text(data)
    if "\0" in text:
        raise MavdeckError(f"{path} is not a text file")
    return text


@contextmanager
def replacing(target: Path) -> Iterator[IO[bytes]]:
    """A file that takes the target's place once the block has ended without an error."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as folder:
            draft = Path(folder, target.name)
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
    except OSError as error:
        raise MavdeckError(f"cannot write {target}: {error.strerror}") from error


def write_atomically(path: str | Path, content: str | bytes) -> None:
    with replacing(Path(path)) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def require_version(what: str | Path, version: object, newest: int) -> None:
    """Refuse, in words, a format that a later release wrote."""
    if not isinstance(version, int) or version < 1:
        raise MavdeckError(f"{what}: the format version must be a whole number, not {version!r}")
    if version > newest:
        raise MavdeckError(
            f"{what} has format version {version}; this Mavdeck reads up to {newest}. Upgrade it."
        )
