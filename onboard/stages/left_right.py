"""A baseline for Droplet: turns away from the half of the image that holds something near."""

from typing import Any

from onboard.agent.stage import StageContext
from onboard.avoidance.droplet.baselines import LeftRight
from onboard.parameters import Parameter
from onboard.samples import DisparitySample
from onboard.stages._stereo_avoider import SPEED, TURN_RATE
from onboard.stages._stereo_baseline import StereoBaseline

NEAR = Parameter("LR_NEAR", 4, 1, 64, "px", "A greater disparity is near")
POINTS = Parameter("LR_POINTS", 10, 1, 1000, "", "So many near points start a turn", whole=True)
TURN_TIME = Parameter("LR_TURN_TIME", 0.3, 0, 5, "s", "The shortest turn")


class LeftRightTurning(StereoBaseline):
    parameters = (SPEED, TURN_RATE, NEAR, POINTS, TURN_TIME)

    def __init__(self, context: StageContext, options: Any) -> None:
        super().__init__(context, options)
        self._rule = LeftRight()

    def turn_share(self, sample: DisparitySample) -> float:
        values = self.context.parameters
        return self._rule.update(
            sample.t_s, sample.disparity_px, values[NEAR], values[POINTS], values[TURN_TIME]
        )


STAGE = LeftRightTurning
