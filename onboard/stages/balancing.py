"""A baseline for Droplet: balances the mean disparities of the image's halves."""

from onboard.avoidance.droplet.baselines import balance
from onboard.parameters import Parameter
from onboard.samples import DisparitySample
from onboard.stages._stereo_avoider import SPEED, TURN_RATE
from onboard.stages._stereo_baseline import StereoBaseline

GAIN = Parameter(
    "BALANCE_GAIN", 0.05, 0, 5, "1/px", "Share of the turn rate for a pixel's imbalance"
)
OFFSET = Parameter("BALANCE_OFFSET", 0.18, -1, 1, "", "Share of the turn rate that is always flown")


class Balancing(StereoBaseline):
    parameters = (SPEED, TURN_RATE, GAIN, OFFSET)

    def turn_share(self, sample: DisparitySample) -> float:
        values = self.context.parameters
        return balance(sample.disparity_px, values[GAIN], values[OFFSET])


STAGE = Balancing
