"""A stereo camera that gives both images side by side in one frame."""

from dataclasses import replace

import numpy as np

from onboard.calibration.camera_files import load_calibration, read_table, rigid_transform
from onboard.common.config import Span
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.geometry.camera import StereoRig
from onboard.hardware.drivers.camera import CameraConfig, CameraDriver
from onboard.samples import StereoSample


class StereoConfig(CameraConfig, kw_only=True):
    """`width` is one image's, and `position_m` lies midway. A calibration is Kalibr's chain."""

    baseline_m: Span = 0.06  # with `hfov_deg`
    swapped: bool = False  # the right image is in the left half


class StereoDriver(CameraDriver):
    Options = StereoConfig
    options: StereoConfig
    procedure = "stereo"
    eyes = 2

    def calibration(self) -> StereoRig:
        left, T_left_right = self._left_camera(), np.linalg.inv(self._right_from_left())
        apart_m = left.R_body_camera @ T_left_right[:3, 3]
        if not (self._given and load_calibration(self._given).is_mounted):
            left = replace(left, t_body_camera_m=left.t_body_camera_m - apart_m / 2)
        right = replace(
            self._lens("cam1"),
            R_body_camera=left.R_body_camera @ T_left_right[:3, :3],
            t_body_camera_m=left.t_body_camera_m + apart_m,
        )
        return StereoRig(left, right)

    def sample(self, t_s: float, grey: Array) -> StereoSample:
        halves = [np.ascontiguousarray(half) for half in np.hsplit(grey, 2)]
        left, right = reversed(halves) if self.options.swapped else halves
        return StereoSample(t_s, self.setup.name, left, right)

    def _right_from_left(self) -> Array:
        transform = np.eye(4)
        if self._lens_file is None:
            transform[0, 3] = -self.options.baseline_m
            return transform
        table = read_table(self._lens_file).get("cam1")
        if isinstance(table, dict) and "t_cn_cnm1" in table:
            return rigid_transform(table, "t_cn_cnm1")
        if not isinstance(table, dict) or not load_calibration(self._lens_file, "cam1").is_mounted:
            raise MavdeckError(f"{self._lens_file} has no cam1 with T_cn_cnm1, as Kalibr writes")
        left, right = (load_calibration(self._lens_file, name).camera for name in ("cam0", "cam1"))
        transform[:3, :3] = right.R_body_camera.T @ left.R_body_camera
        transform[:3, 3] = right.R_body_camera.T @ (left.t_body_camera_m - right.t_body_camera_m)
        return transform


SENSOR = StereoDriver
