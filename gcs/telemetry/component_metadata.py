"""The files in which an autopilot describes itself, and the user's cache of them.

COMPONENT_METADATA names a general file, and that names the others, each with its checksum. A file
is cached under that checksum, as the vehicle sent it, and is never replaced or thrown out.
"""

import contextlib
import lzma
import zlib
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from gcs.telemetry.flight import Flight
from onboard.common.errors import MavdeckError
from onboard.common.files import decode_text, read_bytes, write_atomically
from onboard.common.paths import user_dir
from onboard.common.syntax.json import parse_json

MAX_BYTES = 32 << 20  # unpacked

_XZ_MAGIC = b"\xfd7zXZ\0"


class Kind(IntEnum):
    """MAVLink's COMP_METADATA_TYPE."""

    GENERAL = 0
    PARAMETERS = 1
    EVENTS = 4


class MetadataFile(NamedTuple):
    kind: Kind
    crc: int
    uri: str = ""

    @property
    def vehicle_path(self) -> str | None:
        """None where it lies on the web, as with boards that are short of flash."""
        scheme, _, path = self.uri.partition("://")
        if path.startswith("[;comp="):
            path = path.partition("]")[2]
        return path if scheme.lower() == "mftp" and path else None

    def cached(self) -> bytes | None:
        with contextlib.suppress(MavdeckError):
            if self._is_its(data := read_bytes(self._path, MAX_BYTES)):
                return data
        return None

    def require(self, data: bytes) -> None:
        if not self._is_its(data):
            raise MavdeckError("it fails its checksum")

    def cache(self, data: bytes) -> None:
        write_atomically(self._path, data)

    @property
    def _path(self) -> Path:
        return _folder() / f"{self.kind.name.lower()}-{self.crc:08x}"

    def _is_its(self, data: bytes) -> bool:
        """PX4 gives the general file's checksum unpacked, and the others' packed."""
        return _crc(data) == self.crc or _crc(_unpacked(data)) == self.crc


def _folder() -> Path:
    return user_dir("metadata", "vehicles")


def _crc(data: bytes) -> int:
    """MAVLink's CRC-32 starts from 0 and is not inverted."""
    return zlib.crc32(data, 0xFFFF_FFFF) ^ 0xFFFF_FFFF


def _unpacked(data: bytes) -> bytes:
    return unpack_xz(data) if data.startswith(_XZ_MAGIC) else data


def unpack_xz(data: bytes) -> bytes:
    try:
        unpacker = lzma.LZMADecompressor(memlimit=8 * MAX_BYTES)
        data = unpacker.decompress(data, MAX_BYTES)
    except lzma.LZMAError as error:
        raise MavdeckError(f"it is damaged: {error}") from error
    if not unpacker.eof:
        raise MavdeckError(f"it is cut short, or unpacks to over {MAX_BYTES >> 20} MB")
    return data


def text_of(data: bytes) -> str:
    """Of a file that may be packed with xz."""
    return decode_text(_unpacked(data))


def files_named_in(general: bytes) -> dict[Kind, MetadataFile]:
    """Those that we have a use for. A file on the vehicle is preferred to one on the web."""
    found = {}
    try:
        for entry in parse_json(text_of(general))["metadataTypes"]:
            if entry["type"] in (Kind.PARAMETERS, Kind.EVENTS) and "fileCrc" in entry:
                kind, crc = Kind(entry["type"]), int(entry["fileCrc"]) & 0xFFFF_FFFF
                file = MetadataFile(kind, crc, str(entry["uri"]))
                if not file.vehicle_path and str(entry.get("uriFallback")).startswith("mftp"):
                    crc = int(entry.get("fileCrcFallback", crc)) & 0xFFFF_FFFF
                    file = MetadataFile(kind, crc, entry["uriFallback"])
                found[kind] = file
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise MavdeckError("it is not a list of metadata files") from error
    return found


def cached_for(flight: Flight, kind: Kind) -> bytes | None:
    """The file of the very firmware that a recording shows, if that was ever fetched here."""
    table = flight.store.table("COMPONENT_METADATA")
    crcs = table.all_rows().data["file_crc"].tolist() if table else []
    with contextlib.suppress(MavdeckError):
        general = MetadataFile(Kind.GENERAL, crcs[-1]).cached() if crcs else None
        if general and (file := files_named_in(general).get(kind)):
            return file.cached()
    return None


def newest_cached(kind: Kind) -> bytes | None:
    with contextlib.suppress(MavdeckError, OSError, ValueError):
        paths = _folder().glob(f"{kind.name.lower()}-{'[0-9a-f]' * 8}")
        return read_bytes(max(paths, key=lambda path: path.stat().st_mtime), MAX_BYTES)
    return None
