"""Recorded data, read as the samples that sensors yield."""

from pathlib import Path

from onboard.calibration.camera_files import load_calibration
from onboard.common.errors import MavdeckError
from onboard.replay.datasets import euroc, image_folders
from onboard.replay.datasets.dataset import Dataset, DatasetRequest, Warn
from onboard.replay.datasets.folders import find
from onboard.replay.recording import reader


def open_dataset(
    path: str | Path, camera_file: str | Path | None = None, warn: Warn = lambda _: None
) -> Dataset:
    """An EuRoC or TUM folder, a folder of images, an MCAP or a ROS bag."""
    path = Path(path)
    if not (path.is_file() or path.is_dir()):
        raise MavdeckError(f"there is no data set at {path}")
    request = DatasetRequest(path, load_calibration(camera_file) if camera_file else None, warn)
    if recording := reader.read(request):
        return recording
    if path.is_file() or (path / "metadata.yaml").is_file():
        from onboard.replay.datasets import bags

        return bags.read(request)
    for read in (euroc.read, image_folders.read_tum, image_folders.read_plain):
        if dataset := read(request):
            return dataset
    inside = sorted(child.name for child in path.iterdir() if _may_be_one(child))
    if inside:
        raise MavdeckError(f"{path} is no data set: name one in it, such as {inside[0]}")
    raise MavdeckError(f"{path} is no data set: it holds no mav0, rgb.txt, ROS bag or images")


def _may_be_one(path: Path) -> bool:
    marks = ("mav0", "rgb.txt", "metadata.yaml", "00001.mcap")
    return path.suffix.lower() in (".mcap", ".bag", ".db3") or find(path, *marks) is not None
