"""What a recording holds: MessagePack maps, in the order in which the agent took them.

A sensor's topic is `/NAME/KIND`, with the fields of that class of `onboard.samples`. Each file
begins with the setting, so that it can be read alone.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np

from onboard import samples
from onboard.airframe import Airframe
from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.state import Pose
from onboard.geometry.camera import Camera, StereoRig
from onboard.geometry.flow_mount import FlowMount

VERSION = 1
PROFILE = "mavdeck"
SETTING, ARMED, PARAMETER, SKIP = (f"/agent/{n}" for n in ("setting", "armed", "parameter", "skip"))
FLOWN_SUFFIX = ".flown"  # of an empty file beside each part during which the vehicle was armed

_KINDS: dict[str, type[samples.Sample]] = {
    name: kind
    for name, kind in vars(samples).items()
    if isinstance(kind, type) and issubclass(kind, samples.Sample)
}
_CALIBRATIONS: dict[str, Any] = {
    "Camera": Camera,
    "StereoRig": StereoRig,
    "ImuNoise": ImuNoise,
    "tuple": tuple[FlowMount, ...],
    "dict": dict[str, Any],  # of a user's driver
}
_DTYPES = ("|b1", "|u1", "<u2", "<i2", "<i4", "<i8", "<f4", "<f8")

T = TypeVar("T")
SampleKey = tuple[str, str, float]


@dataclass
class RecordedSetting:
    """All that a stage was told, other than samples."""

    airframe: Airframe
    home: Pose
    calibrations: dict[str, Any]
    parameters: dict[str, float]
    stages: dict[str, tuple[str, dict[str, Any]]]  # by name: its kind and its options
    armed: bool = False
    version: int = VERSION


def kind_of(topic: str, own: Iterable[type[samples.Sample]] = ()) -> type[samples.Sample] | None:
    """`own` are a stage's inputs, among which may be a user's own kinds."""
    name = topic.rpartition("/")[2]
    return _KINDS.get(name) or next((kind for kind in own if kind.__name__ == name), None)


def key_of(sample: samples.Sample) -> SampleKey:
    source = getattr(sample, "camera", None) or getattr(sample, "sensor", "")
    return type(sample).__name__, str(source), float(sample.t_s)


def encode(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_plain)


def decode(data: bytes, kind: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(data, type=kind, dec_hook=_array)
    except (msgspec.DecodeError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise MavdeckError(f"a message cannot be read: {error}") from error


def decode_sample(data: bytes, kind: type[samples.Sample]) -> samples.Sample:
    """Compiled code will trust its arrays."""
    sample = decode(data, kind)
    if not samples.is_well_formed(sample):
        raise MavdeckError(f"a {kind.__name__} is malformed")
    return sample


def encode_setting(setting: RecordedSetting) -> bytes:
    known = {
        name: c for name, c in setting.calibrations.items() if type(c).__name__ in _CALIBRATIONS
    }
    tagged = {name: (type(c).__name__, c) for name, c in known.items()}
    return encode(vars(setting) | {"calibrations": tagged})


def decode_setting(data: bytes) -> RecordedSetting:
    require_version("the recording", decode(data, dict[str, Any]).get("version"), VERSION)
    setting = decode(data, RecordedSetting)
    tagged = decode(encode(setting.calibrations), dict[str, tuple[str, Any]])
    if unknown := {kind for kind, _ in tagged.values()} - _CALIBRATIONS.keys():
        raise MavdeckError(f"a calibration is of an unknown kind, {min(unknown)}")
    setting.calibrations = {
        name: decode(encode(value), _CALIBRATIONS[kind]) for name, (kind, value) in tagged.items()
    }
    return setting


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} cannot be recorded")


def _array(_: type, value: Any) -> object:
    if not isinstance(value, dict) or value.get("dtype") not in _DTYPES:
        raise ValueError("not an array")
    return (
        np.frombuffer(value.get("data", b""), value["dtype"]).reshape(value.get("shape", 0)).copy()
    )
