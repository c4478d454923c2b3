"""A camera's picture together with the marks that were found in it, so that the two agree.

The length of an `overlay` (u16, little-endian), that overlay, and a JPEG file or nothing.
"""

from typing import NamedTuple

from onboard.common.files import require_version
from onboard.protocol.payloads import overlay

PAYLOAD_TYPE = 0xD432
VERSION = 1

_OVERLAY_VERSION = 1


class CameraView(NamedTuple):
    """A JPEG image, and its marks."""

    marks: overlay.Overlay
    jpeg: bytes = b""


def encode(view: CameraView) -> bytes:
    marks = overlay.encode(view.marks)
    return len(marks).to_bytes(2, "little") + marks + view.jpeg


def decode(version: int, data: bytes) -> CameraView:
    require_version("the camera view", version, VERSION)
    end = 2 + int.from_bytes(data[:2], "little")
    return CameraView(overlay.decode(_OVERLAY_VERSION, data[2:end]), data[end:])
