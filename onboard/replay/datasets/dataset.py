"""What every reader is given, and what it returns."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from onboard.calibration.camera_files import Calibration
from onboard.geometry.arrays import Array
from onboard.samples import Sample

Warn = Callable[[str], None]

CAMERA, IMU = "cam0", "imu"


@dataclass(frozen=True)
class DatasetRequest:
    path: Path
    calibration: Calibration | None  # the user's, which goes before the data set's own
    warn: Warn

    def choose(self, own: Calibration | None) -> Calibration | None:
        """A file with only a lens in it leaves the data set's mounting as it is."""
        given = self.calibration
        if given is None or own is None or given.is_mounted:
            return given or own
        camera = replace(
            given.camera,
            R_body_camera=own.camera.R_body_camera,
            t_body_camera_m=own.camera.t_body_camera_m,
        )
        return replace(own, camera=camera)


@dataclass(frozen=True)
class SampleStream:
    """Samples in time order. Nothing is decoded until `read` is called."""

    kinds: tuple[type[Sample], ...]
    read: Callable[[], Iterator[Sample]]
    start_s: float
    end_s: float


@dataclass
class Dataset:
    streams: list[SampleStream] = field(
        default_factory=list
    )  # at equal times, the first goes first
    calibrations: dict[str, Any] = field(default_factory=dict)  # as in `StageContext`
    truth: Array | None = None  # rows of t, x, y, z, qw, qx, qy, qz, in a frame of its own
    camera_problem: str | None = None  # why its images cannot be used
    is_camera_mounted: bool = True  # its place in the IMU's frame is known

    def use_camera(self, calibration: Calibration | None, otherwise: str) -> None:
        if calibration is None:
            self.camera_problem = f"{otherwise}: give the camera's calibration with --camera"
        else:
            self.calibrations[CAMERA] = calibration.camera
            self.is_camera_mounted = calibration.is_mounted

    @property
    def kinds(self) -> set[type[Sample]]:
        return {kind for stream in self.streams for kind in stream.kinds}

    @property
    def span_s(self) -> tuple[float, float]:
        return min(s.start_s for s in self.streams), max(s.end_s for s in self.streams)

    def samples(self, kinds: tuple[type[Sample], ...] = (Sample,)) -> Iterator[Sample]:
        wanted = [s.read() for s in self.streams if any(issubclass(k, kinds) for k in s.kinds)]
        merged = heapq.merge(*wanted, key=lambda sample: sample.t_s)
        return (sample for sample in merged if isinstance(sample, kinds))
