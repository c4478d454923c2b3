"""Data sets with rendered images, made once and kept in the user's folder."""

import math
import random
import shutil
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from onboard.calibration.camera_files import load_calibration
from onboard.common.paths import user_dir
from onboard.geometry.camera import extrinsic_rotation
from onboard.geometry.tum import tum_line
from onboard.replay.opening import open_dataset
from onboard.sim.render import Renderer
from onboard.sim.world import Pole, SolidBox, Start, World
from tests.support.rendered_images import images_along

SENSORS = Path(__file__).resolve().parents[2] / "shared" / "data" / "sensors"
MH_01 = SENSORS / "euroc" / "MH_01_easy_5s-35s"
MH_05 = SENSORS / "euroc" / "MH_05_difficult_imu_only"
RPY = SENSORS / "tum_rgbd" / "rgbd_dataset_freiburg1_rpy"
SCENELIB = SENSORS / "scenelib"

_Z_DOWN = Rotation.from_euler("x", math.pi)
_MARGIN_M = 3.0


def machine_hall(seed=0):
    """MH_05's real IMU and path, with EuRoC's camera, in a hall with pillars and crates."""
    folder = user_dir("sequences", f"MH_05_rendered_{seed}")
    index = folder / "mav0" / "cam0" / "data.csv"
    if index.exists():
        return folder
    for part in ("imu0", "state_groundtruth_estimate0"):
        target = folder / "mav0" / part
        target.mkdir(parents=True, exist_ok=True)
        for file in (MH_05 / "mav0" / part).iterdir():
            shutil.copyfile(file, target / file.name)
    shutil.copyfile(MH_05 / "groundtruth_tum.txt", folder / "groundtruth_tum.txt")
    (index.parent / "data").mkdir(parents=True, exist_ok=True)
    calibration = index.with_name("sensor.yaml")
    shutil.copyfile(MH_01 / "mav0" / "cam0" / "sensor.yaml", calibration)

    truth = open_dataset(MH_05).truth[::10]
    positions = _Z_DOWN.apply(truth[:, 1:4])
    positions -= [*(positions[:, :2].min(axis=0) - _MARGIN_M), positions[:, 2].max() + 0.5]
    attitudes = _Z_DOWN * Rotation.from_quat(truth[:, 4:], scalar_first=True)
    renderer = Renderer(_hall(positions, seed), load_calibration(calibration).camera)
    lines = ["#timestamp [ns],filename\n"]
    for t_s, grey in images_along(renderer, truth[:, 0], positions, attitudes, 0.005):
        name = f"{round(t_s * 1e9)}"
        cv2.imwrite(str(index.parent / "data" / f"{name}.png"), grey)
        lines.append(f"{name},{name}.png\n")
    index.write_text("".join(lines))
    return folder


def desk(seed=0):
    """30 s of a hand-held camera with a rolling shutter over a cluttered desk, in the TUM layout.

    Odd seeds sweep further and turn faster.
    """
    folder = user_dir("sequences", f"desk_rendered_{seed}")
    if (folder / "rgb.txt").exists():
        return folder
    (folder / "rgb").mkdir(parents=True, exist_ok=True)
    shutil.copyfile(RPY / "camera.yaml", folder / "camera.yaml")
    rng = np.random.default_rng(seed)
    t_s = np.arange(900) / 30

    def sway(*sizes_and_hz):
        return sum(
            size * np.sin(math.tau * (hz * rng.uniform(0.7, 1.3, 3) * t_s[:, None] + rng.random(3)))
            for size, hz in sizes_and_hz
        )

    positions = np.array([1.5, 2.0, -1.4]) + sway((0.2, 0.2), (0.1, 0.07), (0.003, 2.0))
    euler = np.array([0.0, -0.6, 0.0]) + sway((0.15, 0.15), (0.03, 0.7), (0.004, 3.0))
    if seed % 2:
        positions[:, 1] += 0.7 * np.sin(0.5 * t_s)
        euler[:, 2] += 0.7 * np.sin(0.9 * t_s)
    attitudes = Rotation.from_euler("xyz", euler) * Rotation.from_matrix(extrinsic_rotation())
    things = [SolidBox((2.0, 2.9), (1.0, 3.0), 0.7, 0.75)]
    for north, east, size, height in rng.uniform(
        (2.1, 1.0, 0.05, 0.8), (2.8, 2.8, 0.3, 1.1), (9, 4)
    ).tolist():
        things.append(SolidBox((north, north + size / 2), (east, east + size), 0.75, height))
    world = World((4.0, 4.0, 2.6), Start(1.0, 1.0), box=things, texture_seed=seed)
    renderer = Renderer(world, load_calibration(folder / "camera.yaml").camera)
    lines = []
    for at_s, grey in images_along(renderer, t_s, positions, attitudes, 0.02, 0.025):
        cv2.imwrite(str(folder / "rgb" / f"{at_s:.6f}.png"), grey)
        lines.append(f"{at_s:.6f} rgb/{at_s:.6f}.png\n")
    poses = map(tum_line, t_s, positions, attitudes.as_quat(scalar_first=True))
    (folder / "groundtruth.txt").write_text("".join(poses))
    (folder / "rgb.txt").write_text("".join(lines))
    return folder


def _hall(path, seed):
    rng = random.Random(seed)
    north_m, east_m = (path[:, :2].max(axis=0) + _MARGIN_M).tolist()
    poles, boxes = [], []
    while len(poles) + len(boxes) < 30:
        north, east = rng.uniform(0, north_m), rng.uniform(0, east_m)
        if np.hypot(path[:, 0] - north, path[:, 1] - east).min() < 2.0:
            continue
        if rng.random() < 0.4:
            poles.append(Pole(north, east, rng.uniform(0.15, 0.4)))
        else:
            sides = (north - 0.7, north + 0.7), (east - 0.7, east + 0.7)
            boxes.append(SolidBox(*sides, top=rng.uniform(0.5, 3.0)))
    size = (north_m, east_m, _MARGIN_M - float(path[:, 2].min()))
    return World(size, Start(1.0, 1.0), pole=poles, box=boxes, texture_seed=seed)
