"""EuRoC's layout: under `mav0`, a folder for each sensor with `data.csv` and `sensor.yaml`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from onboard.calibration import camera_files as files
from onboard.common.errors import MavdeckError, about
from onboard.estimation.imu_noise import ImuNoise
from onboard.geometry.arrays import Array
from onboard.geometry.flow_mount import FlowMount
from onboard.replay.datasets.dataset import IMU, Dataset, DatasetRequest, SampleStream
from onboard.replay.datasets.folders import expect, find
from onboard.replay.datasets.images import image_stream, listed_frames
from onboard.replay.datasets.text_tables import NANOSECONDS, read_numbers
from onboard.samples import FlowSample, ImuSample

_IMU_COLUMNS = ["timestamp", *(f"{kind}_rs_s_{axis}" for kind in "wa" for axis in "xyz")]
_FLOW_COLUMNS = ["timestamp", "flow_x", "flow_y", "quality"]
_TRUTH_COLUMNS = ["timestamp", *(f"p_rs_r_{a}" for a in "xyz"), *(f"q_rs_{a}" for a in "wxyz")]
_MAX_NOISE = 100.0
_NOISE_KEYS = (
    "gyroscope_noise_density",
    "accelerometer_noise_density",
    "gyroscope_random_walk",
    "accelerometer_random_walk",
)


def read(request: DatasetRequest) -> Dataset | None:
    root = find(request.path, "mav0") or request.path
    imu, camera = find(root, "imu0"), find(root, "cam0")
    if not (imu or camera):
        return None
    dataset = Dataset()
    T_imu_body = _add_imu(dataset, imu) if imu else np.eye(4)
    flows = [path for path in root.iterdir() if re.fullmatch(r"flow[0-9]+", path.name.lower())]
    for index, folder in enumerate(sorted(flows, key=lambda path: int(path.name[4:]))):
        _add_flow(dataset, folder, index, T_imu_body)
    if camera:
        _add_camera(dataset, camera, request, T_imu_body)
    if max(s.start_s for s in dataset.streams) > min(s.end_s for s in dataset.streams):
        request.warn("the sensors' times do not overlap: are they on one clock, in nanoseconds?")
    if truth := find(root, "state_groundtruth_estimate0", "mocap0"):
        try:
            dataset.truth = read_numbers(expect(truth, "data.csv"), _TRUTH_COLUMNS, NANOSECONDS)
        except MavdeckError as error:
            request.warn(f"the ground truth is left out: {error}")
    return dataset


def _noise(table: files.Table, key: str) -> float:
    if not 0 <= (value := files.number(table, key)) < _MAX_NOISE:
        raise MavdeckError(f"{key} is {value:g}, which is no level of noise")
    return value


def _add_imu(dataset: Dataset, folder: Path) -> Array:
    """Poses are the IMU's, so its frame stands for the body's. Returns the way into it."""
    rows = read_numbers(expect(folder, "data.csv"), _IMU_COLUMNS, NANOSECONDS)

    def samples() -> Iterator[ImuSample]:
        for t_s, gx, gy, gz, ax, ay, az in rows.tolist():
            yield ImuSample(t_s, (gx, gy, gz), (ax, ay, az))

    dataset.streams.append(SampleStream((ImuSample,), samples, rows[0, 0], rows[-1, 0]))
    dataset.calibrations[IMU] = ImuNoise()
    path = find(folder, "sensor.yaml")
    table = files.read_table(path) if path else {}
    with about(path):
        if all(key in table for key in _NOISE_KEYS):
            dataset.calibrations[IMU] = ImuNoise(*(_noise(table, key) for key in _NOISE_KEYS))
        return np.linalg.inv(files.rigid_transform(table, "t_bs")) if "t_bs" in table else np.eye(4)


def _add_flow(dataset: Dataset, folder: Path, index: int, T_imu_body: Array) -> None:
    rows = read_numbers(expect(folder, "data.csv"), _FLOW_COLUMNS, NANOSECONDS)
    path = expect(folder, "sensor.yaml")
    table = files.read_table(path)
    with about(path):
        pose = T_imu_body @ files.rigid_transform(table, "t_bs")
        mount = FlowMount(R_body_sensor=pose[:3, :3], t_body_sensor_m=pose[:3, 3])
        if "noise_rad_s" in table:
            mount = replace(mount, noise_rps=_noise(table, "noise_rad_s"))

    def samples() -> Iterator[FlowSample]:
        for t_s, x_rps, y_rps, quality in rows.tolist():
            yield FlowSample(t_s, index, (x_rps, y_rps), quality / 255)

    dataset.streams.append(SampleStream((FlowSample,), samples, rows[0, 0], rows[-1, 0]))
    dataset.calibrations["flow"] = (*dataset.calibrations.get("flow", ()), mount)


def _add_camera(dataset: Dataset, folder: Path, request: DatasetRequest, T_imu_body: Array) -> None:
    own = None
    given = request.calibration
    if (path := find(folder, "sensor.yaml")) and not (given and given.is_mounted):
        own = files.load_calibration(path)
        R, t = T_imu_body[:3, :3], T_imu_body[:3, 3]
        camera = replace(
            own.camera,
            R_body_camera=R @ own.camera.R_body_camera,
            t_body_camera_m=R @ own.camera.t_body_camera_m + t,
        )
        own = replace(own, camera=camera)
    calibration = request.choose(own)
    dataset.use_camera(calibration, f"{folder / 'sensor.yaml'} is missing")
    frames = listed_frames(expect(folder, "data.csv"), expect(folder, "data"), NANOSECONDS)
    dataset.streams.append(image_stream(frames, calibration, request.warn))
