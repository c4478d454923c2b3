"""What a recording holds: MessagePack maps, in the order in which the agent took them.

A sensor's topic is `/NAME/KIND`, with the fields of that class of `onboard.samples`. Each file
begins with the setting, so that it can be read alone.
"""

from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np

from onboard import samples
from onboard.airframe import Airframe
from onboard.calibrations import ImuNoise
from onboard.estimation.state import Pose
from onboard.geometry.camera import Camera, StereoRig
from onboard.geometry.flow_mount import FlowMount

VERSION = 1
PROFILE = "mavdeck"
SETTING, ARMED, PARAMETER, SKIP = (f"/agent/{n}" for n in ("setting", "armed", "parameter", "skip"))
FLOWN_SUFFIX = ".flown"  # of an empty file beside each part during which the vehicle was armed

KINDS: dict[str, type[samples.Sample]] = {
    name: kind
    for name, kind in vars(samples).items()
    if isinstance(kind, type) and issubclass(kind, samples.Sample)
}
_CALIBRATIONS: dict[str, Any] = {
    "Camera": Camera,
    "StereoRig": StereoRig,
    "ImuNoise": ImuNoise,
    "tuple": tuple[FlowMount, ...],
}
_DTYPES = ("|u1", "<f4", "<f8")

T = TypeVar("T")
SampleKey = tuple[str, str, float]


@dataclass
class Setting:
    """All that a stage was told, other than samples."""

    airframe: Airframe
    home: Pose
    calibrations: dict[str, Any]
    parameters: dict[str, float]
    stages: dict[str, tuple[str, dict[str, Any]]]  # by name: its kind and its options
    armed: bool = False
    version: int = VERSION


def key_of(sample: samples.Sample) -> SampleKey:
    source = getattr(sample, "camera", None) or getattr(sample, "sensor", "")
    return type(sample).__name__, str(source), float(sample.t_s)


def encode(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_plain)


def decode(data: bytes, kind: type[T]) -> T:
    return msgspec.msgpack.decode(data, type=kind, dec_hook=_array)


def encode_setting(setting: Setting) -> bytes:
    known = {name: c for name, c in setting.calibrations.items() if c is not None}
    tagged = {name: (type(c).__name__, c) for name, c in known.items()}
    return encode(vars(setting) | {"calibrations": tagged})


def decode_setting(data: bytes) -> Setting:
    setting = decode(data, Setting)
    setting.calibrations = {
        name: decode(encode(value), _CALIBRATIONS[kind])
        for name, (kind, value) in setting.calibrations.items()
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
