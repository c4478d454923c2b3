"""Reading text as people save it, and writing so that a crash loses nothing."""

import codecs
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
_DECLARED = re.compile(rb"""\s*+<\?xml[^>]*?encoding=["']([\w-]{1,20})""")
# From the stand-ins for bytes that are not UTF-8.
_AS_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


class NewerFormat(MavdeckError):
    """A file that is whole, for all that is known, but was written by a later release."""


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
    """Text with LF line ends, from UTF-8, UTF-16, UTF-32 or what an XML file declares.

    Any other byte is taken as Windows-1252, since one file may have been through several editors.
    """
    encoding = _encoding_of(data)
    if not encoding.startswith("utf-8"):
        text = data.decode(encoding, errors="replace")
    else:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            text = _as_declared(data) or data.decode(encoding, "surrogateescape")
            text = text.translate(_AS_WINDOWS)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _as_declared(data: bytes) -> str | None:
    declared = _DECLARED.match(data[:256])
    try:
        return data.decode(declared[1].decode()).encode().decode() if declared else None
    except (LookupError, ValueError):
        return None


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            is_large = os.fstat(file.fileno()).st_size > max_bytes
            data = b"" if is_large else file.read(max_bytes + 1)
    except OSError as error:
        raise MavdeckError(f"cannot read {path}: {error.strerror}") from error
    if is_large or len(data) > max_bytes:
        raise MavdeckError(f"{path} is over the limit of {max_bytes >> 20} MB for such a file")
    return data


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    text = decode_text(read_bytes(path, max_bytes))
    if "\0" in text:
        raise MavdeckError(f"{path} is not a text file")
    return text


def require_writable(path: str | Path) -> None:
    """For a command to call before long work, whose result would otherwise be lost."""
    target = Path(os.path.realpath(path))
    nearest = next(place for place in (target, *target.parents) if os.path.exists(place))  # noqa: PTH110
    if nearest.is_dir() == (nearest == target):
        cause = "it is a folder" if nearest == target else f"{nearest} is not a folder"
        raise MavdeckError(f"cannot write {path}: {cause}")
    if not os.access(nearest, os.W_OK):
        raise MavdeckError(f"cannot write {path}: {nearest} is read-only")


@contextmanager
def replacing(target: Path) -> Iterator[IO[bytes]]:
    """A file that takes the target's place once the block has ended without an error.

    A link is followed, and a device or a pipe is written to as it is.
    """
    require_writable(target)
    try:
        if target.exists() and not target.is_file():
            with target.open("wb") as file:
                yield file
            return
        real = Path(os.path.realpath(target))
        real.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=real.parent, prefix=".writing-") as folder:
            draft = Path(folder, real.name)
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):  # it may be new, or on a memory card that has no modes
                shutil.copymode(real, draft)
            draft.replace(real)
    except OSError as error:
        raise MavdeckError(f"cannot write {target}: {error.strerror}") from error


def write_atomically(path: str | Path, content: str | bytes) -> None:
    with replacing(Path(path)) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


def require_version(what: str | Path, version: object, newest: int) -> int:
    """Refuse, in words, a format that a later release wrote."""
    if isinstance(version, float) and version.is_integer():
        version = int(version)
    if type(version) is not int or not 0 < version < 2**32:
        found = "missing" if version is None else "not a whole number above 0"
        raise MavdeckError(f"{what}: its format version is {found}")
    if version > newest:
        raise NewerFormat(
            f"{what} has format version {version}; this Mavdeck reads up to {newest}. Upgrade it."
        )
    return version
