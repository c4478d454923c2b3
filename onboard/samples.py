"""What sensors yield, whether simulated, recorded or real. `t_s` is the time of measurement."""

import copy
import math
from dataclasses import dataclass, fields

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera
from onboard.geometry.rotations import Quat, Vec3


@dataclass(slots=True)
class Sample:
    t_s: float  # on the agent's clock


@dataclass(slots=True)
class ImuSample(Sample):
    gyro_body_rps: Vec3
    accel_body_mps2: Vec3  # specific force: (0, 0, -9.81) at rest


@dataclass(slots=True)
class RangeSample(Sample):
    """Along the body's down axis."""

    range_m: float


@dataclass(slots=True)
class AltitudeSample(Sample):
    """From a barometer: up, from a level that is not known."""

    altitude_m: float


@dataclass(slots=True)
class MocapSample(Sample):
    position_world_m: Vec3
    q_world_body: Quat


@dataclass(slots=True)
class BatterySample(Sample):
    voltage_v: float
    current_a: float
    remaining_fraction: float


@dataclass(slots=True)
class ImageSample(Sample):
    camera: str  # the sensor's name
    grey: Array  # uint8, rows by columns


@dataclass(slots=True)
class StereoSample(Sample):
    camera: str
    left: Array
    right: Array


@dataclass(slots=True)
class FlowSample(Sample):
    """Along the x and y of a sensor that looks along its z, the vehicle's rotation included."""

    sensor: int
    flow_rps: tuple[float, float]
    quality: float  # 0 to 1


@dataclass(slots=True)
class ScanSample(Sample):
    """Bearings run clockwise from the nose, seen from above."""

    first_bearing_rad: float
    step_rad: float
    ranges_m: Array  # inf where nothing is in range, NaN where the return is missing
    max_range_m: float

    def points_body_m(self) -> Array:
        """The returns, as rows of forward, right, down."""
        bearings_rad = self.first_bearing_rad + self.step_rad * np.arange(len(self.ranges_m))
        rays = np.column_stack([np.cos(bearings_rad), np.sin(bearings_rad), 0 * bearings_rad])
        is_return = np.isfinite(self.ranges_m)
        return rays[is_return] * self.ranges_m[is_return, None]


@dataclass(slots=True)
class DisparitySample(Sample):
    """What the `disparity` stage makes of a stereo pair."""

    disparity_px: Array  # float32, NaN where there is no match
    camera: Camera  # the rectified left one
    baseline_m: float

    def points_body_m(self) -> Array:
        """The matches, as rows of forward, right, down."""
        camera, (rows, columns) = self.camera, np.nonzero(self.disparity_px > 0)
        depths_m = camera.fx * self.baseline_m / self.disparity_px[rows, columns]
        x, y = (columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy
        points_camera_m = np.column_stack([x, y, np.ones_like(x)]) * depths_m[:, None]
        return points_camera_m @ camera.R_body_camera.T + camera.t_body_camera_m


_LENGTHS = {"gyro_body_rps": 3, "accel_body_mps2": 3, "position_world_m": 3, "q_world_body": 4}
_LENGTHS |= {"flow_rps": 2}
_OF_NUMBERS = (ImuSample, MocapSample, FlowSample, RangeSample, AltitudeSample, BatterySample)
_SCAN_NUMBERS = ("t_s", "first_bearing_rad", "step_rad", "max_range_m")
_ABSURD = 1e12  # the filters square what they get, and a clock may count from 1970


def is_well_formed(sample: Sample) -> bool:
    """For one from a file or a user's code: compiled code will trust its arrays."""
    try:
        match sample:
            case ImageSample():
                is_sound = _is_image(sample.grey) and isinstance(sample.camera, str)
            case StereoSample(left=left, right=right):
                is_sound = _is_image(left) and _is_image(right) and left.shape == right.shape
            case ScanSample(ranges_m=ranges_m):
                is_sound = ranges_m.ndim == 1 and ranges_m.dtype.kind == "f" and ranges_m.size > 0
                is_sound &= all(np.isfinite(getattr(sample, name)) for name in _SCAN_NUMBERS)
                is_sound &= sample.max_range_m > 0
            case DisparitySample(disparity_px=disparity_px, camera=camera):
                is_sound = disparity_px.shape == (camera.height, camera.width)
                is_sound &= disparity_px.dtype == np.float32
            case _:
                is_sound = True
        values = {name: np.asarray(getattr(sample, name)) for name in _number_fields(sample)}
        is_sound &= all(
            value.dtype.kind in "fiu" and value.size == _LENGTHS.get(name, 1)
            for name, value in values.items()
        )
        return bool(is_sound) and math.isfinite(values["t_s"].item())
    except (AttributeError, TypeError, ValueError):
        return False


def users_sample(sample: Sample, latest_s: float) -> Sample:
    """A copy with plain floats and arrays of its own, which the loop and the recorder can trust."""
    kind = type(sample).__name__
    if not is_well_formed(sample):
        raise MavdeckError(f"its {kind} is malformed")
    sample = copy.copy(sample)
    for name in (field.name for field in fields(sample)):
        if isinstance(value := getattr(sample, name), np.ndarray):  # a driver may refill its buffer
            setattr(sample, name, value.copy())
    for name in _number_fields(sample):
        numbers = np.asarray(getattr(sample, name), float).ravel().tolist()
        if any(_ABSURD < abs(number) < math.inf for number in numbers):
            raise MavdeckError(f"its {kind} has an absurd {name}")
        setattr(sample, name, tuple(numbers) if name in _LENGTHS else numbers[0])
    if isinstance(sample, FlowSample):
        sample.sensor = int(sample.sensor)
    require_agents_clock(kind, sample.t_s, latest_s)
    return sample


def require_agents_clock(kind: str, t_s: float, latest_s: float) -> None:
    """On another clock, guidance would never lapse, and a measurement would never be used."""
    if t_s > latest_s:
        raise MavdeckError(f"{kind}.t_s is {t_s:g}, which is in the future on the agent's clock")


def _number_fields(sample: Sample) -> tuple[str, ...]:
    """Those of our own kinds: a subclass may add what it likes."""
    for kind in _OF_NUMBERS:
        if isinstance(sample, kind):
            return tuple(field.name for field in fields(kind))
    return _SCAN_NUMBERS if isinstance(sample, ScanSample) else ("t_s",)


def _is_image(array: Array) -> bool:
    return array.ndim == 2 and array.dtype == np.uint8 and array.size > 0
