"""A camera alone: the TUM RGB-D layout, or a folder of numbered images."""

import re
from pathlib import Path

from onboard.calibration.camera_files import Calibration, load_calibration
from onboard.common.errors import MavdeckError
from onboard.replay.datasets.dataset import Dataset, DatasetRequest
from onboard.replay.datasets.folders import find
from onboard.replay.datasets.images import image_stream, listed_frames
from onboard.replay.datasets.text_tables import SECONDS, read_numbers

_CALIBRATION_NAMES = ("camera.yaml", "camera.yml", "camera.json", "camera.xml", "camchain.yaml")
_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".bmp", ".tif", ".tiff")
_TRUTH_COLUMNS = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_DEFAULT_RATE_HZ = 30.0


def read_tum(request: DatasetRequest) -> Dataset | None:
    index = find(request.path, "rgb.txt")
    if index is None:
        return None
    dataset = _dataset(request, _calibration(request), listed_frames(index, request.path, SECONDS))
    if truth := find(request.path, "groundtruth.txt"):
        try:
            dataset.truth = read_numbers(truth, _TRUTH_COLUMNS, SECONDS)[
                :, [0, 1, 2, 3, 7, 4, 5, 6]
            ]
        except MavdeckError as error:
            request.warn(f"the ground truth is left out: {error}")
    return dataset


def read_plain(request: DatasetRequest) -> Dataset | None:
    """Of the folder and those in it, the one with most images, at the calibration's rate."""
    folders = [request.path, *sorted(path for path in request.path.iterdir() if path.is_dir())]
    paths = max(map(_images, folders), key=len)
    if len(paths) < 2:
        return None
    calibration = _calibration(request)
    rate_hz = calibration.rate_hz if calibration else None
    if not rate_hz or rate_hz < 0:
        rate_hz = _DEFAULT_RATE_HZ
        request.warn(f"the images have no times: {rate_hz:g} Hz is assumed")
    return _dataset(request, calibration, [(i / rate_hz, path) for i, path in enumerate(paths)])


def _images(folder: Path) -> list[Path]:
    paths = [
        p for p in folder.iterdir() if p.suffix.lower() in _IMAGE_SUFFIXES and p.name[0] != "."
    ]
    return sorted(paths, key=lambda path: ([*map(int, re.findall(r"\d+", path.stem))], path.name))


def _calibration(request: DatasetRequest) -> Calibration | None:
    path = find(request.path, *_CALIBRATION_NAMES)
    return request.calibration or (load_calibration(path) if path else None)


def _dataset(
    request: DatasetRequest, calibration: Calibration | None, frames: list[tuple[float, Path]]
) -> Dataset:
    dataset = Dataset([image_stream(frames, calibration, request.warn)])
    dataset.use_camera(calibration, f"{request.path / 'camera.yaml'} is missing")
    return dataset
