"""Image files, whose size is checked before they are unpacked."""

import re
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.common.errors import MavdeckError
from onboard.common.files import read_bytes

_MAX_BYTES = 256 << 20
_PNG = b"\x89PNG\r\n\x1a\n"
_JPEG_FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_GAP = rb"(?:\s|#[^\r\n]*+)++"
_NETPBM = re.compile(
    rb"P(?:[14]%b(\d{1,9})%b(\d{1,9})|[2356]%b(\d{1,9})%b(\d{1,9})%b(\d{1,5}))" % ((_GAP,) * 5)
)


def read_grey_image(path: Path, max_pixels: int) -> NDArray[Any]:
    return decode_grey_image(read_bytes(path, _MAX_BYTES), max_pixels, path)


def decode_grey_image(data: bytes, max_pixels: int, what: object) -> NDArray[Any]:
    """Eight bits a pixel, with white at 255."""
    import cv2

    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # the errors below say it
    if data.startswith(_PNG) and not _is_whole_png(data):
        raise MavdeckError(f"cannot read {what} as an image: it is cut short or damaged")
    width, height, white = _header(data)
    too_large = MavdeckError(f"{what} is over the limit of {max_pixels:,} pixels")
    if width * height > max_pixels:
        raise too_large
    is_raw = data.startswith((b"P5", b"P6")) and white not in (0, 255)  # OpenCV scales only text
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION | cv2.IMREAD_ANYDEPTH * is_raw
    try:
        grey = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        grey = None
    if grey is None:
        raise MavdeckError(f"cannot read {what} as an image")
    if grey.size > max_pixels:
        raise too_large
    return cv2.convertScaleAbs(grey, alpha=255 / white) if is_raw else grey


def _is_whole_png(data: bytes) -> bool:
    """OpenCV sets aside whatever length a chunk claims, and libpng complains on stderr."""
    at, view = len(_PNG), memoryview(data)
    while at + 12 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        end = at + 8 + size
        is_vital = kind[:1].isupper()
        if is_vital and data[end : end + 4] != zlib.crc32(view[at + 4 : end]).to_bytes(4):
            return False
        if kind == b"IEND":
            return True
        at = end + 4
    return False


def _header(data: bytes) -> tuple[int, int, int]:
    """Width, height and the value of white. Other formats are measured once unpacked."""
    if data.startswith(_PNG) and len(data) >= 24:
        width, height = struct.unpack_from(">II", data, 16)
        return width, height, 255
    at = 2 if data.startswith(b"\xff\xd8") else len(data)
    while at + 9 <= len(data) and data[at] == 0xFF:
        marker, size, _, height, width = struct.unpack_from(">BHBHH", data, at + 1)
        if marker in _JPEG_FRAMES:
            return width, height, 255
        at += 2 + size
    if found := _NETPBM.match(data[:4096]):
        width, height, *white = map(int, filter(None, found.groups()))
        return width, height, white[0] if white else 255
    return 0, 0, 255
