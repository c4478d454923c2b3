"""A camera or a video file, through OpenCV."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import cv2
import msgspec
import numpy as np

from onboard.calibration.camera_files import load_calibration
from onboard.common.config import Latency, Offset, Rate
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera, Model, extrinsic_rotation
from onboard.geometry.rotations import ZERO
from onboard.hardware.clocks import OneWayClock
from onboard.hardware.drivers import Clock, Driver, DriverSetup, Mounted
from onboard.protocol.payloads.setup import Procedure
from onboard.samples import ImageSample, Sample

Pixels = Annotated[int, msgspec.Meta(ge=16, le=8192)]

_GUESSED_HFOV_DEG = 60.0
_SHAPE_TOLERANCE = 0.02


class CameraConfig(Mounted, kw_only=True):
    device: int | str = 0  # a number, a path such as /dev/video0, or a GStreamer pipeline
    file: str | None = None  # a video, played at its own pace, instead
    width: Pixels = 640  # of the images that stages get
    height: Pixels = 480
    capture: tuple[Pixels, Pixels] | None = None  # the whole frame to ask for, if it is larger
    rate_hz: Rate = 30.0
    fourcc: Annotated[str, msgspec.Meta(pattern="^[ -~]{4}$")] | None = None  # such as "MJPG"
    exposure: float | None = None  # fixed, in the system's unit: 100 µs on Linux
    gain: float | None = None
    latency_s: Latency = 0.03
    calibration: str | None = None  # a file from OpenCV, ROS, Kalibr or EuRoC
    hfov_deg: Annotated[float, msgspec.Meta(gt=0, lt=360)] | None = None  # an ideal lens instead
    fisheye: bool = False  # for that lens, and for the chessboard
    position_m: Offset = ZERO


class CameraDriver(Driver):
    Options: ClassVar[type[CameraConfig]] = CameraConfig
    options: CameraConfig
    procedure: Procedure = "camera"
    eyes = 1

    def __init__(self, setup: DriverSetup, options: Any) -> None:
        super().__init__(setup, options)
        self._file = setup.folder / options.file if options.file else None
        if self._file and not self._file.is_file():
            raise MavdeckError(f"there is no video at {self._file}")
        self._given = setup.folder / options.calibration if options.calibration else None
        stored = setup.stored("camera")
        self._lens_file = stored if stored.exists() else self._given
        self._capture: Any = None
        self._clock = OneWayClock()
        self._due_s = self._frame_ms = 0.0
        self._refusal: str | None = None

    @property
    def is_fisheye(self) -> bool:
        given = load_calibration(self._given).camera.model if self._given else None
        return self.options.fisheye or given == "equidistant"

    def calibration(self) -> object:
        return self._left_camera()

    def arming_problem(self) -> str | None:
        if self._lens_file is None and self.options.hfov_deg is None:
            return f"{self.setup.name} is not calibrated"
        return self._refusal

    def open(self) -> None:
        source = str(self._file) if self._file else self.options.device
        if isinstance(source, str) and source.startswith("/dev/") and not Path(source).exists():
            raise MavdeckError(f"there is no {source}")
        self._capture = cv2.VideoCapture(source)
        if not self._capture.isOpened():
            raise MavdeckError(f"cannot open {'the video' if self._file else 'camera'} {source}")
        if not self._file:
            self._set_up()

    def read(self, clock: Clock) -> Sequence[Sample]:
        if self._file:
            period_s = 1 / (self._capture.get(cv2.CAP_PROP_FPS) or self.options.rate_hz)
            self._due_s = max(self._due_s + period_s, clock())
            time.sleep(max(self._due_s - clock(), 0.0))
        if not self._capture.grab():
            if self._file and self._capture.get(cv2.CAP_PROP_POS_FRAMES) > 0:
                self.trouble = "the video has ended"  # playing it again would be a leap
                return []
            raise MavdeckError("the camera gives no image")
        t_s = self._stamp(clock())
        is_whole, frame = self._capture.retrieve()
        return [self.sample(t_s, self._grey(frame))] if is_whole else []

    def close(self) -> None:
        if self._capture is not None:
            self._capture.release()
            self._capture = None

    def sample(self, t_s: float, grey: Array) -> Sample:
        return ImageSample(t_s, self.setup.name, grey)

    def _left_camera(self) -> Camera:
        """The lens from the station's calibration, or else the file's; likewise the mounting."""
        options = self.options
        R_body_camera, t_body_camera_m = (
            extrinsic_rotation(*options.angles_rad),
            np.array(options.position_m),
        )
        if self._given and (given := load_calibration(self._given)).is_mounted:
            R_body_camera, t_body_camera_m = (
                given.camera.R_body_camera,
                given.camera.t_body_camera_m,
            )
        return replace(
            self._lens("cam0"), R_body_camera=R_body_camera, t_body_camera_m=t_body_camera_m
        )

    def _lens(self, name: str) -> Camera:
        width, height = self.options.width, self.options.height
        if self._lens_file is None:
            hfov_rad = math.radians(self.options.hfov_deg or _GUESSED_HFOV_DEG)
            model: Model = "equidistant" if self.options.fisheye else "radtan"
            return Camera.from_fov(width, height, hfov_rad, model)
        lens = load_calibration(self._lens_file, name).camera
        if not _is_same_shape(lens.width, lens.height, width, height):
            raise MavdeckError(
                f"{self._lens_file} is for {lens.width}×{lens.height}, not for {width}×{height}"
            )
        return lens.resized(width, height)

    def _set_up(self) -> None:
        capture, options = self._capture, self.options
        width, height = options.capture or (self.eyes * options.width, options.height)
        if options.fourcc:
            capture.set(cv2.CAP_PROP_FOURCC, int.from_bytes(options.fourcc.encode(), "little"))
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, width)
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, height)
        capture.set(cv2.CAP_PROP_FPS, options.rate_hz)
        if options.gain is not None:
            capture.set(cv2.CAP_PROP_GAIN, options.gain)
        if options.exposure is not None:
            # "Manual" is 1 to Video4Linux, and 0.25 rounds to the 0 that the others want.
            capture.set(
                cv2.CAP_PROP_AUTO_EXPOSURE, 1 if capture.getBackendName() == "V4L2" else 0.25
            )
            is_fixed = capture.set(cv2.CAP_PROP_EXPOSURE, options.exposure)
            self._refusal = None if is_fixed else f"{self.setup.name} refuses a fixed exposure"

    def _stamp(self, now_s: float) -> float:
        """A camera's own stamps are steadier, and show how long a frame has lain in a buffer."""
        if self._file:
            return now_s
        before_ms, self._frame_ms = self._frame_ms, self._capture.get(cv2.CAP_PROP_POS_MSEC)
        if self._frame_ms > before_ms:
            now_s = self._clock.stamp(self._frame_ms / 1000, now_s)
        return now_s - self.options.latency_s

    def _grey(self, frame: Array) -> Array:
        if frame.ndim == 3:
            frame = cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY) if frame.shape[2] > 2 else frame[..., 0]
        size = (self.eyes * self.options.width, self.options.height)
        height, width = frame.shape
        if not _is_same_shape(width, height, *size) or frame.dtype != np.uint8:
            raise MavdeckError(
                f"it gives {width}×{height} {frame.dtype}, which cannot become {size[0]}×{size[1]}"
            )
        if (width, height) != size:
            frame = cv2.resize(frame, size, interpolation=cv2.INTER_AREA)
        return np.ascontiguousarray(frame)


def _is_same_shape(width: int, height: int, other_width: int, other_height: int) -> bool:
    """Another shape means another crop of the sensor, for which no calibration holds."""
    return abs(width * other_height / (height * other_width) - 1) < _SHAPE_TOLERANCE


SENSOR = CameraDriver
