"""Five-point visual odometry, the baseline. It has no scale."""

from onboard.samples import ImageSample
from onboard.slam.five_point_odometry import FivePointOdometry
from onboard.slam.setup import SlamSetup
from onboard.stages._slam_stage import SlamStage, VisualOptions


class VisualOdometryStage(SlamStage):
    name = "visual-odometry"
    Options = VisualOptions
    inputs = (ImageSample,)

    def make(self, setup: SlamSetup, options: VisualOptions) -> FivePointOdometry:
        return FivePointOdometry(setup)


STAGE = VisualOdometryStage
