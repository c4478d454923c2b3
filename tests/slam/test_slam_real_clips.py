"""The estimators on parts of the real clips, with frames left out."""

from dataclasses import replace
from itertools import takewhile

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.replay.opening import open_dataset
from onboard.samples import ImageSample
from tests.support.slam_scenes import fly


def clip(folder, from_s, to_s):
    """Its images, timed from the first, with the camera and the truth."""
    dataset = open_dataset(folder)
    start_s = next(dataset.samples((ImageSample,))).t_s
    images = (replace(s, t_s=s.t_s - start_s) for s in dataset.samples((ImageSample,)))
    images = [s for s in takewhile(lambda s: s.t_s < to_s, images) if s.t_s >= from_s]
    return images, dataset.calibrations["cam0"], dataset.truth - np.eye(8)[0] * start_s


def test_the_filter_holds_at_ten_images_a_second_without_an_imu(shared_data):
    images, camera, truth = clip(shared_data("sensors/euroc/MH_01_easy_5s-35s"), 6.99, 14)
    result = fly("ekf-slam", images[::2], "imu=false", camera=camera)
    true = np.column_stack([np.interp(result.t, truth[:, 0], axis) for axis in truth.T[1:4]])
    a, b = (points - points.mean(axis=0) for points in (result.positions, true))
    a = Rotation.align_vectors(b, a)[0].apply(a)
    assert result.states(12) == {"TRACKING"}
    assert np.linalg.norm(a * (a * b).sum() / (a * a).sum() - b, axis=1).mean() < 0.025


def test_odometry_takes_no_rolling_shutter_for_a_baseline(shared_data):
    images, camera, _ = clip(shared_data("sensors/tum_rgbd/rgbd_dataset_freiburg1_rpy"), 0, 4)
    assert fly("visual-odometry", images, camera=camera).states() == {"STARTING"}
