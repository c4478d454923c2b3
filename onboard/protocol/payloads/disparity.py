"""A disparity map for the station, with the camera's image where the link has room.

Little-endian: time since boot (u32, ms); width and height in pixels (u16); the cell's side in
pixels and the greatest disparity (u8); the length of the map (u16); fx, cx, cy, baseline and the
body's position in the world (f32); the body's attitude, the camera's attitude on the body
(quaternions) and its position there (f16). Then the map, deflated, and a JPEG file or nothing.
The map has a byte for each cell: 0 for no match, else 1 + 126 √(disparity / greatest).
"""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera
from onboard.geometry.rotations import Quat, Vec3

PAYLOAD_TYPE = 0xD420
VERSION = 1

_HEADER = struct.Struct("<IHHBBH7f11e")
_STEPS = 126
_MAX_CELLS = 2**20
_DAMAGED = "a disparity frame is damaged"


@dataclass(frozen=True, eq=False)
class DisparityFrame:
    """A disparity map in cells, with the camera and the pose that place it."""

    boot_s: float
    camera: Camera  # the rectified left one
    baseline_m: float
    max_disparity_px: int
    position_world_m: Vec3
    q_world_body: Quat
    cell_px: int
    cells_px: Array  # the greatest disparity in each cell, or NaN
    jpeg: bytes = b""


def nearest_in_cells(disparity_px: Array, cell_px: int) -> Array:
    """Shrinks a map so that nothing near is lost."""
    for axis in (0, 1):
        starts = np.arange(0, disparity_px.shape[axis], cell_px)
        disparity_px = np.fmax.reduceat(disparity_px, starts, axis)
    return disparity_px


def encode(frame: DisparityFrame) -> bytes:
    camera = frame.camera
    codes = 1.5 + _STEPS * np.sqrt(np.clip(frame.cells_px / frame.max_disparity_px, 0, 1))
    packer = zlib.compressobj(9, wbits=-15)
    packed = packer.compress(np.nan_to_num(codes).astype(np.uint8).tobytes()) + packer.flush()
    header = _HEADER.pack(
        round(frame.boot_s * 1000) & 0xFFFF_FFFF, camera.width, camera.height,
        frame.cell_px, frame.max_disparity_px, min(len(packed), 0xFFFF),
        camera.fx, camera.cx, camera.cy, frame.baseline_m, *frame.position_world_m,
        *frame.q_world_body, *rot.from_matrix(camera.R_body_camera), *camera.t_body_camera_m,
    )  # fmt: skip
    return header + packed + frame.jpeg


def decode(version: int, data: bytes) -> DisparityFrame:
    require_version("the disparity map", version, VERSION)
    boot_ms, width, height, cell_px, greatest, length, *v = _HEADER.unpack_from(
        data.ljust(_HEADER.size, b"\0")
    )
    sizes = (width, height, cell_px, greatest, v[0], v[3], any(v[7:11]), any(v[11:15]))
    if not math.isfinite(sum(v)) or min(sizes) <= 0:
        raise MavdeckError(_DAMAGED)
    rows, columns, end = -(-height // cell_px), -(-width // cell_px), _HEADER.size + length
    try:
        raw = zlib.decompressobj(-15).decompress(data[_HEADER.size : end], _MAX_CELLS)
    except zlib.error as error:
        raise MavdeckError(_DAMAGED) from error
    if len(raw) != rows * columns or len(data) < end:
        raise MavdeckError(_DAMAGED)
    codes = np.frombuffer(raw, np.uint8).reshape(rows, columns)
    cells_px = np.where(codes > 0, greatest * ((codes - 1.0) / _STEPS) ** 2, np.nan)
    q_body, q_camera = (rot.normalised(tuple(v[at : at + 4])) for at in (7, 11))
    camera = Camera(
        width, height, v[0], v[0], v[1], v[2],
        R_body_camera=np.array(rot.to_matrix(q_camera)), t_body_camera_m=np.array(v[15:]),
    )  # fmt: skip
    return DisparityFrame(
        boot_ms / 1000, camera, v[3], greatest, tuple(v[4:7]), q_body, cell_px, cells_px, data[end:]
    )
