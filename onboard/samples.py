"""What sensors yield, whether simulated, recorded or real. `t_s` is the time of measurement."""

from dataclasses import dataclass

from onboard.geometry.arrays import Array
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
