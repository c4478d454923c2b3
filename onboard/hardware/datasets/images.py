"""Image files as grey samples. A frame that is missing is named, and skipped."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.hardware.calibration_files import Calibration
from onboard.hardware.datasets.dataset import CAMERA, Stream, Warn
from onboard.hardware.datasets.text_tables import read_rows, to_numbers
from onboard.samples import ImageSample

_NAMED_FRAMES = 5

cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # we name bad frames ourselves


def decode_grey(data: bytes | Array) -> Array | None:
    try:
        return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE)
    except cv2.error:
        return None


def require_size(grey: Array, calibration: Calibration | None, what: object) -> None:
    if calibration and grey.shape != (calibration.camera.height, calibration.camera.width):
        raise MavdeckError(
            f"{what} is {grey.shape[1]}×{grey.shape[0]}, but the calibration is for "
            f"{calibration.camera.width}×{calibration.camera.height}"
        )


def listed_frames(index: Path, folder: Path, time_unit_s: float) -> list[tuple[float, Path]]:
    """From a file with a time and a name on each line."""
    rows = read_rows(index, 2)
    times_s = to_numbers(index, rows, 1, time_unit_s)[:, 0].tolist()
    names = (fields[1].replace("\\", "/") for _, fields in rows)
    return [(t_s, folder / name) for t_s, name in zip(times_s, names, strict=True)]


def image_stream(
    frames: list[tuple[float, Path]], calibration: Calibration | None, warn: Warn
) -> Stream:
    shift_s = calibration.time_shift_s if calibration else 0.0

    def read() -> Iterator[ImageSample]:
        if not any(path.is_file() for _, path in frames):
            raise MavdeckError(f"all frames are missing, from {frames[0][1]} on")
        skipped = 0
        for t_s, path in frames:
            grey = decode_grey(path.read_bytes()) if path.is_file() else None
            if grey is not None:
                require_size(grey, calibration, path)
                yield ImageSample(t_s + shift_s, CAMERA, grey)
            elif (skipped := skipped + 1) <= _NAMED_FRAMES:
                warn(f"frame {path} is {'not an image' if path.is_file() else 'missing'}: skipped")
        if skipped > _NAMED_FRAMES:
            warn(f"{skipped} of {len(frames)} frames were skipped")

    return Stream((ImageSample,), read, frames[0][0], frames[-1][0])
