"""Errors of velocity against EuRoC's ground truth."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.geometry.arrays import Array
from onboard.replay.datasets.dataset import Dataset


def body_velocity(poses: Array, times_s: Array) -> Array:
    """From the differences of rows t x y z qw qx qy qz."""
    world_mps = np.gradient(poses[:, 1:4], poses[:, 0] - poses[0, 0], axis=0)
    body_mps = Rotation.from_quat(poses[:, 4:8], scalar_first=True).inv().apply(world_mps)
    return np.column_stack([np.interp(times_s, poses[:, 0], axis) for axis in body_mps.T])


def rms(errors: Array) -> float:
    return float(np.sqrt((errors**2).sum(axis=1).mean()))


def velocity_error_mps(dataset: Dataset, poses: Array, from_s: float, to_s: float) -> float:
    """Between these times after the ground truth's start."""
    ages_s = poses[:, 0] - dataset.truth[0, 0]
    times_s = poses[
        (ages_s >= from_s) & (ages_s <= to_s) & (poses[:, 0] <= dataset.truth[-1, 0]), 0
    ]
    return rms(body_velocity(poses, times_s) - body_velocity(dataset.truth, times_s))


def mh_05_error_mps(folder: Path, poses: Array) -> float:
    """Against the ground truth's velocity columns: its positions jump now and then."""
    rows = np.loadtxt(folder / "mav0/state_groundtruth_estimate0/data.csv", delimiter=",")
    rows = rows[rows[:, 0] * 1e-9 >= poses[0, 0]]
    true_mps = Rotation.from_quat(rows[:, 4:8], scalar_first=True).inv().apply(rows[:, 8:11])
    return rms(body_velocity(poses, rows[:, 0] * 1e-9) - true_mps)
