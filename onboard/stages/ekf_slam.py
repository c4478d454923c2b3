"""EKF SLAM with inverse-depth landmarks, with an IMU or without."""

from onboard.slam.ekf.slam import EkfSlam
from onboard.slam.setup import SlamSetup
from onboard.stages._slam_stage import SlamOptions, SlamStage


class EkfSlamStage(SlamStage):
    name = "ekf-slam"
    Options = SlamOptions

    def make(self, setup: SlamSetup, options: SlamOptions) -> EkfSlam:
        return EkfSlam(setup)


STAGE = EkfSlamStage
