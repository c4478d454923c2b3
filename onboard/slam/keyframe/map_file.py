"""A map on disk: a NumPy `.npz` of its places' poses, and their landmarks with patches."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version, write_atomically
from onboard.geometry.arrays import Array
from onboard.slam import landmarks, poses
from onboard.slam.lens import Lens
from onboard.slam.places import Place

VERSION = 1

_FIELDS = ("id", "x", "y", "rho", "sigma", "patch")
_MAX_BYTES = 2**29


def save_map(path: Path, lens: Lens, places: list[Place], is_inertial: bool) -> None:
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


def load_map(path: Path, lens: Lens, is_inertial: bool) -> list[Place]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
                raise MavdeckError(f"{path} is over the limit of {_MAX_BYTES >> 20} MB for a map")
        with np.load(path, allow_pickle=False) as file:
            require_version(path, file["version"].item(), VERSION)
            if not np.allclose(file["lens"], _signature(lens), rtol=0.02):
                raise MavdeckError(f"the map {path} was made with another camera")
            if is_inertial and not file["is_inertial"]:
                raise MavdeckError(f"the map {path} was made without an IMU, so it has no scale")
            return _places(lens, dict(file))
    except OSError as error:
        raise MavdeckError(f"cannot read {path}: {error.strerror}") from error
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError) as error:
        raise MavdeckError(f"{path} is not a Mavdeck map, or it is damaged") from error


def _places(lens: Lens, file: dict[str, Array]) -> list[Place]:
    marks = landmarks.no_landmarks(len(file["id"]))
    for name in _FIELDS:
        marks[name] = file[name]
    cameras, counts = file["poses"].astype(np.float64).reshape(-1, 4, 4), file["counts"]
    is_sound = np.isfinite(cameras).all() and np.allclose(np.linalg.det(cameras), 1)
    is_sound = is_sound and lens.is_inside(landmarks.host_pixels(marks), -5).all()
    if not is_sound or counts.sum() != len(marks) or not np.isfinite(marks["rho"]).all():
        raise ValueError("its numbers do not fit together")
    parts = np.split(marks, np.cumsum(counts))[:-1]
    return [Place.of(lens, T, part.copy()) for T, part in zip(cameras, parts, strict=True)]


def _signature(lens: Lens) -> Array:
    camera = lens.camera
    return np.array([camera.width, camera.height, camera.fx, camera.fy])
