"""The file that `mavdeck-agent calibrate-flow` writes and the optic-flow stages read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from onboard.calibration.flow_fit import AccelCorrection, ViewingDirection
from onboard.common.config import Config, ConfigFile, Positive
from onboard.common.errors import MavdeckError
from onboard.common.files import write_atomically
from onboard.geometry.flow_mount import FlowMount
from onboard.geometry.rotations import ZERO, Vec3


class _Accelerometer(Config):
    bias_mps2: Vec3 = ZERO
    scale: tuple[Positive, Positive, Positive] = (1.0, 1.0, 1.0)


class _Sensor(Config):
    index: int
    R_body_sensor: tuple[Vec3, Vec3, Vec3]
    gain: Positive


class _FlowFile(Config):
    accelerometer: _Accelerometer = msgspec.field(default_factory=_Accelerometer)
    sensor: list[_Sensor] = []


def save_flow_calibration(
    path: str | Path, accel: AccelCorrection | None, directions: Mapping[int, ViewingDirection]
) -> None:
    lines = ["version = 1"]
    if accel is not None:
        lines += ["", "[accelerometer]", f"bias_mps2 = {np.round(accel.bias_mps2, 4).tolist()}"]
        lines += [f"scale = {np.round(accel.scale, 5).tolist()}"]
    for index, found in sorted(directions.items()):
        lines += ["", "[[sensor]]", f"index = {index}", f"gain = {found.gain:.4f}"]
        lines += [f"R_body_sensor = {found.R_body_sensor.round(6).tolist()}"]
    write_atomically(path, "\n".join(lines) + "\n")


def load_flow_calibration(
    path: str | Path, mounts: Sequence[FlowMount]
) -> tuple[AccelCorrection, list[FlowMount]]:
    """The accelerometer's correction, and `mounts` with the file's directions and gains."""
    file = ConfigFile(path)
    if not file.table:
        raise MavdeckError(f"{path} holds no calibration")
    content, mounts = file.convert(_FlowFile), list(mounts)
    for place, sensor in enumerate(content.sensor):
        frame = np.array(sensor.R_body_sensor)
        if np.abs(frame.T @ frame - np.eye(3)).max() > 0.01 or np.linalg.det(frame) < 0.0:
            raise file.error("is not a rotation", "sensor", str(place), "R_body_sensor")
        if not 0 <= sensor.index < len(mounts):
            raise MavdeckError(f"{path}: the vehicle has no flow sensor {sensor.index}")
        mounts[sensor.index] = replace(mounts[sensor.index], R_body_sensor=frame, gain=sensor.gain)
    return AccelCorrection(content.accelerometer.bias_mps2, content.accelerometer.scale), mounts
