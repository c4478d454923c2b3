"""A map on disk: a NumPy `.npz` of its places' poses, and their landmarks with patches."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.files import read_bytes, require_version, write_atomically
from onboard.geometry.arrays import Array
from onboard.slam import landmarks, poses
from onboard.slam.lens import Lens
from onboard.slam.places import MapPlace

VERSION = 1

_FIELDS = ("id", "x", "y", "rho", "sigma", "patch")
_MAX_BYTES = 2**28  # unpacked; the global_map's 500 places take about 90 MB
_MAX_PLACES, _MAX_PLACE_LANDMARKS = 2000, 1000
_MAX_SIZE = 1e6  # of a coordinate or an inverse depth
_MAX_OUTSIDE = 0.25  # of the image: undoing a rolling shutter can move a landmark beyond its edge
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, tokenize.TokenError, KeyError, ValueError, TypeError,
    EOFError, RuntimeError, SyntaxError, OSError, OverflowError,
)  # fmt: skip


def save_map(path: Path, lens: Lens, places: list[MapPlace], is_inertial: bool) -> None:
    marks = np.concatenate([landmarks.no_landmarks(), *(place.marks for place in places)])
    counts = np.array([len(place.marks) for place in places], np.int64)
    for name in ("rho", "sigma"):
        marks[name] /= np.repeat([poses.scale_of(place.S_map) for place in places], counts)
    cameras = np.array([poses.without_scale(place.S_map) for place in places]).reshape(-1, 4, 4)
    content = io.BytesIO()
    columns: dict[str, Any] = {name: marks[name] for name in _FIELDS}
    np.savez_compressed(
        content, version=VERSION, lens=_signature(lens), is_inertial=is_inertial,
        poses=cameras, counts=counts, **columns,
    )  # fmt: skip
    write_atomically(path, content.getvalue())


def load_map(path: Path, lens: Lens, is_inertial: bool) -> list[MapPlace]:
    content = io.BytesIO(read_bytes(path, _MAX_BYTES))
    try:
        with zipfile.ZipFile(content) as archive:
            require_version(path, _read(archive, "version", 8).item(), VERSION)
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
                raise MavdeckError(f"{path} is over the limit of {_MAX_BYTES >> 20} MB for a map")
            if not np.allclose(_read(archive, "lens", 32), _signature(lens), rtol=0.02):
                raise MavdeckError(f"the map {path} was made with another camera")
            if is_inertial and not _read(archive, "is_inertial", 8).item():
                raise MavdeckError(f"the map {path} was made without an IMU, so it has no scale")
            counts = _read(archive, "counts").astype(np.int64, casting="same_kind").ravel()
            if len(counts) > _MAX_PLACES or counts.max(initial=0) > _MAX_PLACE_LANDMARKS:
                raise MavdeckError(
                    f"{path} is over the limit of {_MAX_PLACES} places in a map, "
                    f"each of {_MAX_PLACE_LANDMARKS} landmarks"
                )
            return _places(lens, archive, counts)
    except _DAMAGE as error:
        raise MavdeckError(f"{path} is not a Mavdeck map, or it is damaged") from error


def _read(archive: zipfile.ZipFile, name: str, max_bytes: int = _MAX_BYTES) -> Array:
    """`np.load` would first make room for whatever size a header claims."""
    with archive.open(f"{name}.npy") as file, warnings.catch_warnings(action="ignore"):
        np.lib.format.read_magic(file)
        shape, is_fortran, kind = np.lib.format.read_array_header_1_0(file)
        if kind.kind not in "buif" or min(shape, default=0) < 0:
            raise ValueError("not an array of numbers")
        data = file.read(min(math.prod(shape) * kind.itemsize, max_bytes) + 1)  # to its checksum
    return np.frombuffer(data, kind).reshape(shape, order="F" if is_fortran else "C")


def _places(lens: Lens, archive: zipfile.ZipFile, counts: Array) -> list[MapPlace]:
    columns = {name: _read(archive, name) for name in _FIELDS}
    if (counts < 0).any() or columns["patch"].shape[:1] != (counts.sum(),):
        raise ValueError("its counts do not fit its landmarks")
    marks = landmarks.no_landmarks(len(columns["patch"]))
    for name, column in columns.items():
        marks[name] = column.reshape(marks[name].shape).astype(
            marks[name].dtype, casting="same_kind"
        )
    cameras = _read(archive, "poses").astype(np.float64).reshape(len(counts), 4, 4)
    R = cameras[:, :3, :3]
    is_sound = (
        all((np.abs(part) < _MAX_SIZE).all() for part in (cameras, marks["rho"]))
        and np.allclose(R @ R.swapaxes(1, 2), np.eye(3), atol=1e-3)
        and np.allclose(cameras[:, 3], (0, 0, 0, 1))
        and (np.linalg.det(R) > 0).all()
        and ((marks["sigma"] >= 0) & (marks["id"] >= 0) & (marks["id"] < 2**62)).all()
        and lens.is_inside(landmarks.host_pixels(marks), -_MAX_OUTSIDE * lens.camera.width).all()
    )
    if not is_sound:
        raise ValueError("its numbers do not fit together")
    parts = np.split(marks, np.cumsum(counts))[:-1]
    return [
        MapPlace.of(lens, T, part.copy())
        for T, part in zip(cameras, parts, strict=True)
        if len(part)
    ]


def _signature(lens: Lens) -> Array:
    camera = lens.camera
    return np.array([camera.width, camera.height, camera.fx, camera.fy])
