"""Image files as grey samples. A frame that is missing is named, and skipped."""

from collections.abc import Iterator
from pathlib import Path

from onboard.calibration.camera_files import Calibration
from onboard.common.errors import MavdeckError
from onboard.common.images import decode_grey_image, read_grey_image
from onboard.geometry.arrays import Array
from onboard.replay.datasets.dataset import CAMERA, SampleStream, Warn
from onboard.replay.datasets.folders import expect_all, is_file
from onboard.replay.datasets.text_tables import read_rows, to_numbers
from onboard.samples import ImageSample

_NAMED_FRAMES = 5
_MAX_PIXELS = 2**26


def decode_grey(data: Array) -> Array | None:
    try:
        return decode_grey_image(data.tobytes(), _MAX_PIXELS, "a frame")
    except MavdeckError:
        return None


def require_size(grey: Array, calibration: Calibration | None, what: object) -> None:
    if calibration and grey.shape != (calibration.camera.height, calibration.camera.width):
        raise MavdeckError(
            f"{what} is {grey.shape[1]}×{grey.shape[0]}, but the calibration is for "
            f"{calibration.camera.width}×{calibration.camera.height}"
        )


def listed_frames(index: Path, folder: Path, time_unit_s: float) -> list[tuple[float, Path]]:
    """From a file with a time and a name on each line."""
    rows = read_rows(index, ("timestamp", "filename"))
    times_s = to_numbers(index, rows, 1, time_unit_s)[:, 0].tolist()
    return list(zip(times_s, expect_all(folder, [fields[1] for _, fields in rows]), strict=True))


def _read_frame(path: Path) -> Array | str:
    """Or why not."""
    try:
        return read_grey_image(path, _MAX_PIXELS) if is_file(path) else f"frame {path} is missing"
    except MavdeckError as error:
        return str(error)


def image_stream(
    frames: list[tuple[float, Path]], calibration: Calibration | None, warn: Warn
) -> SampleStream:
    shift_s = calibration.time_shift_s if calibration else 0.0

    def read() -> Iterator[ImageSample]:
        if not any(is_file(path) for _, path in frames):
            raise MavdeckError(f"all frames are missing, from {frames[0][1]} on")
        skipped = 0
        for t_s, path in frames:
            grey = _read_frame(path)
            if not isinstance(grey, str):
                require_size(grey, calibration, path)
                yield ImageSample(t_s + shift_s, CAMERA, grey)
            elif (skipped := skipped + 1) <= _NAMED_FRAMES:
                warn(f"{grey}: skipped")
        if skipped > _NAMED_FRAMES:
            warn(f"{skipped} of {len(frames)} frames were skipped")

    return SampleStream((ImageSample,), read, frames[0][0], frames[-1][0])
